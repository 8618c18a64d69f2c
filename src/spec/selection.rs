//! Which fusions a file offers, once its includes have chosen among theirs and renamed them.

use hashbrown::{HashMap, HashSet};

use super::ast::{Choice, Statement, StatementKind};
use super::include::{Program, UnitId};
use crate::source::{Diagnostic, Diagnostics, closest};

/// A fusion's statement, its file, and the name that it goes by.
#[derive(Clone, Copy)]
pub(super) struct Offered<'a> {
    pub(super) name: &'a str,
    pub(super) unit: UnitId,
    pub(super) body: &'a [Statement<'a>],
}

/// The fusions of the file that the user named, in order.
pub(super) fn offered<'a>(
    program: &'a Program<'a>,
    diagnostics: &mut Diagnostics,
) -> Vec<Offered<'a>> {
    // A file's includes are complete before it goes on, so one pass in reading order will do.
    let mut lists: HashMap<usize, (Vec<Offered<'a>>, HashSet<_>)> = HashMap::new();
    for (unit, statement) in &program.statements {
        let new = match &statement.kind {
            StatementKind::Fusion { name, body } => vec![Offered { name, unit: *unit, body }],
            StatementKind::Include { unit: Some(included), only, .. } => {
                let available = lists.get(&included.0).map_or(&[][..], |(list, _)| list);
                match only.is_empty() {
                    true => available.to_vec(),
                    false => only
                        .iter()
                        .filter_map(|choice| diagnostics.keep(choose(available, choice)))
                        .collect(),
                }
            }
            _ => continue,
        };
        let (list, seen) = lists.entry(unit.0).or_default();
        list.extend(new.into_iter().filter(|offered| {
            offered.body.is_empty() || seen.insert((offered.body.as_ptr(), offered.name))
        }));
    }
    program.root.and_then(|root| lists.remove(&root.0)).map(|(list, _)| list).unwrap_or_default()
}

fn choose<'a>(available: &[Offered<'a>], choice: &Choice<'a>) -> Result<Offered<'a>, Diagnostic> {
    let exact = available.iter().find(|offered| offered.name == choice.name);
    let Some(found) = exact.or_else(|| {
        available.iter().find(|offered| plain_name(offered.name) == plain_name(choice.name))
    }) else {
        let error =
            Diagnostic::error(format!("there is no fusion called `{}` to include", choice.name))
                .at(choice.name);
        return Err(
            error.suggest(closest(choice.name, available.iter().map(|offered| offered.name)))
        );
    };
    Ok(Offered { name: choice.new_name.unwrap_or(found.name), ..*found })
}

/// Makes LLVM's `lui-addi-fusion` and `fusion-lui-addi` and GCC's `RISCV_FUSE_LUI_ADDI` the same.
fn plain_name(name: &str) -> String {
    let name = name.to_ascii_lowercase().replace('-', "_");
    name.trim_start_matches("riscv_fuse_")
        .trim_start_matches("fusion_")
        .trim_end_matches("_fusion")
        .to_owned()
}
