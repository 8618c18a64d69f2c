//! One written instruction to the opcodes that it covers, and the fields that its operands mean.

use crate::isa::operand::{Kind, Operand};
use crate::isa::pseudo::PSEUDOS;
use crate::isa::{Opcode, Source, UidTable};
use crate::source::{Diagnostic, closest};
use crate::spec::ast::{self, Atom, AtomKind, Line};
use crate::spec::expr::Term;
use crate::spec::parse::KEYWORDS;
use crate::spec::scope::Scope;
use crate::spec::types::lower_case;

/// Opcodes that keep the written operands in the same fields. Terms are those of step 0.
pub(super) struct Form<'a> {
    pub(super) opcodes: Vec<Opcode>,
    pub(super) uses: Vec<(Term, Use<'a>)>,
}

/// What a rule says about one field.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Use<'a> {
    /// A variable, a register or a number.
    Written(Atom<'a>),
    Equals(i64),
    Differs(i64),
    SameAs(Term),
}

/// One way to write the operands of an opcode.
#[derive(Clone, Copy)]
enum Spelling {
    /// Those of the full instruction.
    Full,
    /// A compressed instruction's own. Whatever it leaves out, its encoding implies.
    Compressed(&'static [Source]),
    /// A pseudo-instruction's. Whatever it leaves out has to be tested.
    Pseudo(&'static [Source]),
}

pub(in crate::spec) fn is_mnemonic(word: &str) -> bool {
    let word = lower_case(word);
    !Opcode::covered_by(&word).is_empty() || PSEUDOS.iter().any(|(name, ..)| *name == word)
}

/// The error for a statement that starts with a word of no meaning.
pub(in crate::spec) fn unknown_head(word: &str, scope: &Scope<'_>) -> Diagnostic {
    let error = Diagnostic::error(format!("unknown mnemonic or type `{word}`")).at(word);
    if ["la", "lla", "call", "tail"].contains(&&*lower_case(word)) {
        return error.help("this pseudo-instruction stands for two instructions; write both");
    }
    let mnemonics =
        Opcode::all().map(Opcode::mnemonic).chain(PSEUDOS.iter().map(|(name, ..)| *name));
    let mut known: Vec<&str> = mnemonics.chain(KEYWORDS).collect();
    known.extend(scope.types.names());
    error.suggest(closest(word, known))
}

pub(super) fn forms<'a>(
    line: &Line<'a>,
    text: &str,
    scope: &Scope<'_>,
    uids: &UidTable,
) -> Result<Vec<Form<'a>>, Vec<Diagnostic>> {
    let mut forms = Forms {
        written: &line.operands,
        list: Vec::with_capacity(1),
        fitted: 0,
        tried: Vec::new(),
    };
    let mut errors = Vec::new();
    for head in &line.heads {
        (forms.fitted, forms.tried) = (0, Vec::new());
        match head.number() {
            Some(uid) => match forms.add_uid(uid, uids) {
                Ok(()) => {}
                Err(error) => errors.push(error.at(head.text)),
            },
            _ if is_mnemonic(head.text) => forms.add_mnemonic(&lower_case(head.text)),
            _ => errors.push(unknown_head(head.text, scope)),
        }
        if forms.fitted == 0 && !forms.tried.is_empty() {
            let mut usages: Vec<String> = forms
                .tried
                .iter()
                .map(|&(opcode, spelling)| usage(head.text, opcode, spelling))
                .collect();
            usages.dedup();
            let error =
                Diagnostic::error(format!("`{}` does not take these operands", head.text)).at(text);
            errors.push(error.help(format!("write {}", usages.join(" or "))));
        }
    }
    if errors.is_empty() { Ok(forms.list) } else { Err(errors) }
}

struct Forms<'a, 'l> {
    written: &'l [ast::Operand<'a>],
    list: Vec<Form<'a>>,
    /// How many of the current head's opcodes took the operands, and the spellings that did not.
    fitted: usize,
    tried: Vec<(Opcode, Spelling)>,
}

impl<'a> Forms<'a, '_> {
    fn add_mnemonic(&mut self, name: &str) {
        let opcodes = Opcode::covered_by(name);
        let is_short = name.starts_with("c.");
        for same_expansion in opcodes.chunk_by(|a, b| a.expanded() == b.expanded() && !is_short) {
            self.add_real(same_expansion, is_short, &[]);
        }
        if self.fitted == 0 {
            for &(_, real, sources) in PSEUDOS.iter().filter(|(pseudo, ..)| *pseudo == name) {
                for &opcode in Opcode::covered_by(real) {
                    self.add(&[opcode], Spelling::Pseudo(sources), &[]);
                }
            }
        }
    }

    fn add_uid(&mut self, uid: i128, uids: &UidTable) -> Result<(), Diagnostic> {
        let table = uids.name();
        let Some((uid, mnemonic)) =
            u64::try_from(uid).ok().and_then(|uid| Some((uid, uids.mnemonic(uid)?)))
        else {
            return Err(Diagnostic::error(format!("no instruction has this UID in `{table}`"))
                .help("`--uids` chooses the numbering"));
        };
        let instructions = uids.instructions(uid);
        if instructions.is_empty() {
            return Err(Diagnostic::error(format!(
                "in `{table}` this UID is `{mnemonic}`, which is not a ratified instruction"
            )));
        }
        for numbered in instructions {
            let test = |(operand, zero): &(Operand, bool)| {
                (Term::new(0, operand), if *zero { Use::Equals(0) } else { Use::Differs(0) })
            };
            let tests: Vec<_> = numbered.zero_tests.iter().map(test).collect();
            // `li` and `mv` have numbers of their own, and may be written with their own operands.
            let overlay =
                PSEUDOS.iter().find(|&&(name, real, _)| name == mnemonic && real == "addi");
            if !self.add_real(&[numbered.opcode], true, &tests)
                && let Some(&(_, _, sources)) = overlay
            {
                self.add(&[numbered.opcode], Spelling::Pseudo(sources), &tests);
            }
        }
        Ok(())
    }

    fn add_real(
        &mut self,
        opcodes: &[Opcode],
        may_be_short: bool,
        tests: &[(Term, Use<'a>)],
    ) -> bool {
        let short = opcodes[0].definition().expansion.as_ref().filter(|_| may_be_short);
        short.is_some_and(|expansion| {
            self.add(opcodes, Spelling::Compressed(&expansion.operands), tests)
        }) || self.add(opcodes, Spelling::Full, tests)
    }

    /// Adds opcodes that expand to the same instruction, if the operands are written as `spelling`.
    fn add(&mut self, opcodes: &[Opcode], spelling: Spelling, tests: &[(Term, Use<'a>)]) -> bool {
        let Some(mut uses) =
            fit(&opcodes[0].expanded().definition().operands, spelling, self.written)
        else {
            self.tried.push((opcodes[0], spelling));
            return false;
        };
        uses.extend_from_slice(tests);
        match self.list.iter_mut().find(|form| form.uses == uses) {
            Some(form) => form.opcodes.extend(opcodes),
            None => self.list.push(Form { opcodes: opcodes.to_vec(), uses }),
        }
        self.fitted += 1;
        true
    }
}

impl Spelling {
    /// The operands of the full instruction that this spelling shows, in the order that it does.
    fn shown(self, full: &[Operand]) -> impl Iterator<Item = &Operand> {
        (0..).map_while(move |own| match self {
            Spelling::Full => full.get(own),
            Spelling::Compressed(sources) | Spelling::Pseudo(sources) => {
                full.get(sources.iter().position(|&source| source == Source::Own(own))?)
            }
        })
    }
}

/// Pairs the written operands with fields, if they have the shape of `spelling`.
fn fit<'a>(
    full: &[Operand],
    spelling: Spelling,
    written: &[ast::Operand<'a>],
) -> Option<Vec<(Term, Use<'a>)>> {
    let mut uses = Vec::with_capacity(full.len());
    let mut add = |operand: &Operand, atom: Atom<'a>| {
        if atom.kind != AtomKind::Wildcard {
            uses.push((Term::new(0, operand), Use::Written(atom)));
        }
    };
    let mut shown = spelling.shown(full).peekable();
    for &given in written {
        let operand = shown.next()?;
        let base = shown.next_if(|next| operand.kind == Kind::Offset && next.kind == Kind::Base);
        match (given, base) {
            (ast::Operand::Plain(atom), Some(_)) if atom.kind == AtomKind::Wildcard => {}
            (ast::Operand::Plain(atom), None) => add(operand, atom),
            (ast::Operand::Memory { offset, base: register }, Some(base)) => {
                add(
                    operand,
                    offset.unwrap_or(Atom {
                        text: register.text,
                        kind: AtomKind::Number { magnitude: 0, is_negative: false },
                    }),
                );
                add(base, register);
            }
            (ast::Operand::Memory { offset, base }, None) if operand.kind == Kind::Base => {
                offset
                    .is_none_or(|atom| atom.kind == AtomKind::Wildcard || atom.number() == Some(0))
                    .then_some(())?;
                add(operand, base);
            }
            _ => return None,
        }
    }
    if !written.is_empty() && !shown.all(|operand| operand.kind.is_optional()) {
        return None;
    }
    if let Spelling::Pseudo(sources) = spelling {
        for (index, (operand, source)) in full.iter().zip(sources).enumerate() {
            let implied =
                match (*source, sources[..index].iter().position(|earlier| earlier == source)) {
                    (Source::Fixed(value), _) => Use::Equals(value),
                    (Source::Own(_), Some(first)) => Use::SameAs(Term::new(0, &full[first])),
                    (Source::Own(_), None) => continue,
                };
            uses.push((Term::new(0, operand), implied));
        }
    }
    Some(uses)
}

/// How to write an instruction, such as `` `ld REG, IMM(REG)` ``.
fn usage(name: &str, opcode: Opcode, spelling: Spelling) -> String {
    let mut text = format!("`{name}");
    let mut previous = None;
    for operand in spelling.shown(&opcode.expanded().definition().operands) {
        let after_offset = previous == Some(Kind::Offset) && operand.kind == Kind::Base;
        text += match previous.replace(operand.kind) {
            None => " ",
            Some(_) if after_offset => "",
            Some(_) => ", ",
        };
        text += match operand.kind {
            Kind::Base if after_offset => "(REG)",
            Kind::Base | Kind::Register(_) => "REG",
            Kind::Csr => "CSR",
            Kind::VectorMask => "[MASK]",
            kind if kind.is_optional() => "[ROUNDING]",
            _ => "IMM",
        };
    }
    text + "`"
}
