//! The built-in analyses in both languages against plain ones, and the rewrites against the interpreter.

use std::collections::{BTreeMap, BTreeSet};

use rand::prelude::*;
use rvfuse::dataflow::Specification;
use rvfuse::ir::Module;
use rvfuse::rules::{Options, Program};

use crate::ir::{outcome, read, reprinted};
use crate::support::{Scratch, corpus, debian_library, have, rvfuse};

type Names = BTreeSet<String>;
type Relation = BTreeMap<String, Names>;

/// A program of random flow over four locals, of which one escapes, and a global. Its fuel ends it.
fn random_program(rng: &mut StdRng) -> Module {
    let (blocks, mut next) = (rng.random_range(2..9), 4);
    let mut value = |text: &mut String, ty: &str, operation: String| {
        next += 1;
        *text += &format!("{ty} ${next} = {operation}\n");
        format!("{ty} ${next}")
    };
    let mut text = "types { $T0 = type function int() $T1 = type function void(int*) } data { int g = int 3 }
        function $T1 bump { @0 int* $0 = param int $1 = load int* $0 int $2 = load int* g int $3 = add int $1, int $2
          store int $3, int* $0 store int $1, int* g ret void }
        function $T0 main { @0 int* $0 = local int int* $1 = local int int* $2 = local int int* $3 = local int int* $4 = local int
          store int 5, int* $1 jmp @1\n"
        .to_owned();
    let places = ["int* $0", "int* $1", "int* $2", "int* $3", "int* g"];
    for block in 1..=blocks {
        text += &format!("@{block}\n");
        for _ in 0..rng.random_range(0..5) {
            let [to, a, b] = [(); 3].map(|()| places.choose(rng).unwrap());
            let a = value(&mut text, "int", format!("load {a}"));
            let result = match rng.random_range(0..8) {
                0 => format!("int {}", rng.random_range(0..9)),
                1 => {
                    text += "arg int* $3 call $T1 @bump\n";
                    a
                }
                2..=4 => a,
                _ => {
                    let b = value(&mut text, "int", format!("load {b}"));
                    value(
                        &mut text,
                        "int",
                        format!("{} {a}, {b}", ["add", "xor"].choose(rng).unwrap()),
                    )
                }
            };
            text += &format!("store {result}, {to}\n");
        }
        let fuel = value(&mut text, "int", "load int* $4".into());
        let fuel = value(&mut text, "int", format!("add {fuel}, int 1"));
        text += &format!("store {fuel}, int* $4\n");
        let goes_on =
            value(&mut text, "bool", format!("less {fuel}, int {}", rng.random_range(5..30)));
        text += &format!(
            "branch {goes_on}, @{}, @{}\n",
            rng.random_range(1..=blocks),
            rng.random_range(block + 1..=blocks + 1)
        );
    }
    text += &format!("@{}\n", blocks + 1);
    let [a, b] =
        [(); 2].map(|()| value(&mut text, "int", format!("load {}", places.choose(rng).unwrap())));
    let result = value(&mut text, "int", format!("sub {a}, {b}"));
    Module::parse("random", &format!("{text}ret {result} }}"))
        .unwrap_or_else(|error| panic!("{error}"))
}

fn relations<const N: usize>(
    module: &Module,
    program: &Program,
    names: [&str; N],
) -> [Relation; N] {
    let mut options = Options::default();
    options.relations = names.map(String::from).into();
    let result = program.run(module, &options).unwrap_or_else(|error| panic!("{error}"));
    names.map(|name| {
        let mut relation = Relation::new();
        let edges = result.relations().iter().find(|own| own.name() == name).unwrap().edges();
        edges.for_each(|(from, to)| {
            _ = relation.entry(from.to_owned()).or_default().insert(to.to_owned())
        });
        relation
    })
}

/// The facts before and after each statement or, with `by_block`, after each block.
fn by_data_flow(module: &Module, name: &str, by_block: bool) -> [Relation; 2] {
    let solution = Specification::load(name).unwrap().solve(module, &Default::default()).unwrap();
    let mut sides = [Relation::new(), Relation::new()];
    for function in solution.functions() {
        for (index, statement) in function.statements().enumerate() {
            let qualified = |name: &str| format!("{}/{name}", function.name());
            let key = qualified(&if by_block {
                statement.block().to_owned()
            } else {
                format!("{index}: {}", statement.text())
            });
            sides[0].insert(key.clone(), statement.before().map(qualified).collect());
            sides[1].insert(key, statement.after().map(qualified).collect());
        }
    }
    sides.map(without_empty)
}

fn without_empty(mut relation: Relation) -> Relation {
    relation.retain(|_, targets| !targets.is_empty());
    relation
}

fn of(relation: &Relation, node: &str) -> Names {
    relation.get(node).cloned().unwrap_or_default()
}

fn inverse(relation: &Relation) -> Relation {
    let mut inverse = Relation::new();
    relation.iter().for_each(|(from, targets)| {
        targets
            .iter()
            .for_each(|to| _ = inverse.entry(to.clone()).or_default().insert(from.clone()))
    });
    inverse
}

/// The facts that flow into each node and out of it. With a `top`, the meet is intersection.
fn plain(
    nodes: &Names,
    sources: &Relation,
    boundary: &Names,
    top: Option<&Names>,
    transfer: impl Fn(&str, Names) -> Names,
) -> [Relation; 2] {
    let mut sides: [Relation; 2] = std::array::from_fn(|_| {
        nodes.iter().map(|node| (node.clone(), top.cloned().unwrap_or_default())).collect()
    });
    loop {
        let before = sides.clone();
        for node in nodes {
            let inputs = of(sources, node).into_iter().map(|source| sides[1][&source].clone());
            let met = match top {
                Some(_) if boundary.contains(node) => Names::new(),
                Some(top) => inputs.fold(top.clone(), |all, next| &all & &next),
                None => inputs.flatten().collect(),
            };
            sides[1].insert(node.clone(), transfer(node, met.clone()));
            sides[0].insert(node.clone(), met);
        }
        if sides == before {
            return sides.map(without_empty);
        }
    }
}

/// `module` has one function.
fn compare_analyses(module: &Module) {
    let load = |name| Program::load(name).unwrap();
    let schema = [
        "Stmts",
        "Next",
        "Blocks",
        "Entry",
        "Uses",
        "Defines",
        "Changes",
        "Computes",
        "Reads",
        "Target",
        "Variables",
    ];
    let [members, next, flow, entry, uses, defines, changes, computes, reads, target, variables] =
        relations(module, &load("reachability"), schema);
    let all = |relation: &Relation| -> Names { relation.values().flatten().cloned().collect() };
    let (blocks, statements, expressions): (Names, _, _) =
        (members.keys().cloned().collect(), all(&members), all(&computes));
    let number = |statement: &String| {
        statement
            .rsplit_once(": ")
            .and_then(|(head, _)| head.rsplit('/').next()?.parse::<usize>().ok())
    };
    let first =
        Names::from_iter(of(&members, all(&entry).first().unwrap()).into_iter().min_by_key(number));
    let exits =
        statements.iter().filter(|statement| !next.contains_key(*statement)).cloned().collect();
    let unspoiled = |statement: &str, facts: Names| -> Names {
        facts
            .into_iter()
            .filter(|fact| of(&reads, fact).is_disjoint(&of(&changes, statement)))
            .collect()
    };
    let backwards = |[after, before]: [Relation; 2]| [before, after];
    let (previous, none, variables) = (inverse(&next), Names::new(), all(&variables));
    let reaching = |statement: &str, mut facts: Names| {
        facts.retain(|fact| of(&target, fact).is_disjoint(&of(&defines, statement)));
        facts.extend(
            (!of(&target, statement).is_disjoint(&variables)).then(|| statement.to_owned()),
        );
        facts
    };
    for (name, stem, expected) in [
        (
            "liveness",
            "Live",
            backwards(plain(&statements, &next, &none, None, |s, facts| {
                &(&facts - &of(&defines, s)) | &of(&uses, s)
            })),
        ),
        ("reaching-definitions", "Reaching", plain(&statements, &previous, &none, None, reaching)),
        (
            "available-expressions",
            "Available",
            plain(&statements, &previous, &first, Some(&expressions), |s, facts| {
                unspoiled(s, &facts | &of(&computes, s))
            }),
        ),
        (
            "busy-expressions",
            "Busy",
            backwards(plain(&statements, &next, &exits, Some(&expressions), |s, facts| {
                &unspoiled(s, facts) | &of(&computes, s)
            })),
        ),
    ] {
        assert!(by_data_flow(module, name, false) == expected, "{name}.dfa\n{module}");
        assert!(
            relations(module, &load(name), [&format!("{stem}In"), &format!("{stem}Out")])
                == expected,
            "{name}.ox in\n{module}"
        );
    }
    let with_own =
        |block: &str, facts: Names| facts.into_iter().chain([block.to_owned()]).collect();
    let [_, dominators] = plain(&blocks, &inverse(&flow), &all(&entry), Some(&blocks), with_own);
    let [reachable, _] = plain(&blocks, &flow, &none, None, with_own);
    for (name, relation, expected) in
        [("dominators", "Dominators", dominators), ("reachability", "Reachable", reachable)]
    {
        assert!(by_data_flow(module, name, true)[1] == expected, "{name}.dfa\n{module}");
        assert!(relations(module, &load(name), [relation]) == [expected], "{name}.ox\n{module}");
    }
}

fn compare_in(module: &Module, names: &[&str]) {
    for name in names {
        let mut one = module.clone();
        one.keep_functions(&[name.to_string()]).unwrap();
        compare_analyses(&one);
    }
}

#[test]
fn the_analyses_agree_on_random_programs() {
    let mut rng = StdRng::seed_from_u64(1);
    for round in 0..40 {
        let mut module = random_program(&mut rng);
        if round % 2 == 1 {
            module.promote_locals();
        }
        compare_in(&module, &["main"]);
    }
}

#[test]
fn the_analyses_agree_on_real_functions() {
    let sample = read("testdata/sample.elf");
    compare_in(&sample, &sample.function_names().collect::<Vec<_>>());
    if let Some(libc) = debian_library("libc.so.6") {
        compare_in(&read(libc), &["strspn", "bsearch", "a64l"]);
    }
    if let Some(path) = corpus("corpus/cmajor-ir/otava/if_temporary-main.cpp.i") {
        let module = read(path);
        compare_in(&module, &module.function_names().collect::<Vec<_>>());
    }
    for level in ["-O0", "-O1"].into_iter().filter(|_| have(&["clang-22"])) {
        compare_in(
            &read(Scratch::new().compile(
                &format!("clang-22 -S -emit-llvm {level}"),
                "testdata/loops.c",
                "a.ll",
            )),
            &["sparse", "checksum"],
        );
    }
}

fn rewritten(module: &Module, program: &Program) -> Module {
    reprinted(
        program
            .run(module, &Options::default())
            .unwrap_or_else(|error| panic!("{error}\n{module}"))
            .rewritten()
            .unwrap(),
    )
}

#[test]
fn rewritten_programs_give_the_same_results() {
    let [copies, dead] = ["copy-propagation", "dead-code"].map(|name| Program::load(name).unwrap());
    let (mut rng, mut sizes) = (StdRng::seed_from_u64(2), [0; 3]);
    let mut modules: Vec<Module> = (0..150).map(|_| random_program(&mut rng)).collect();
    modules.extend(crate::support::files_in("tests/ir/run", "i").iter().map(read));
    if have(&["clang-22"]) {
        modules.extend(["-O0", "-O1"].map(|level| {
            read(Scratch::new().compile(
                &format!("clang-22 -w -S -emit-llvm {level}"),
                "tests/ir/program.c",
                "a.ll",
            ))
        }));
    }
    for mut module in modules {
        for _ in 0..2 {
            let forms = [
                module.clone(),
                rewritten(&module, &dead),
                rewritten(&rewritten(&module, &copies), &dead),
            ];
            for (form, size) in forms.iter().zip(&mut sizes) {
                assert_eq!(outcome(form, &[]), outcome(&module, &[]), "{module}\n{form}");
                *size += form.summary().instructions;
            }
            module.promote_locals();
        }
    }
    assert!(sizes[0] > sizes[1] && sizes[1] > sizes[2], "{sizes:?}");
}

#[test]
fn rules_can_add_code_and_cannot_break_it() {
    let scratch = Scratch::new();
    let run = |rule: &str| {
        rvfuse!(
            "rules",
            "testdata/squares.i",
            "-s",
            scratch.write("a.ox", format!("GRS Edit() {{ RULES {rule} }}"))
        )
    };
    let counting = "Stmts(b, s), s ~ Compute{Source => e ~ Expression{Right => Literal}}, NOT Old(s, s)
        ==> ADD copy : Statement@Assign; spare : Variable@Local ==> Old(copy, copy), Stmts(b, copy), Target(copy, spare), Source(copy, e).";
    let code = run(counting).success();
    assert_eq!(
        (code.matches("local long").count(), code.matches(", long 1\n").count()),
        (3, 2),
        "{code}"
    );
    assert_eq!(outcome(&Module::parse("code", &code).unwrap(), &[]), "result: 285");
    run("Stmts(b, s), s ~ Return ==> DELETE s FREE.")
        .fails_with("block @3 has lost its terminator");
    run("Stmts(b, s), s ~ Load ==> NOT Stmts(b, s).").fails_with("the rewritten code is not valid");
    run("Value(o, v) ==> NOT Value(o, v).").fails_with("is left with 0 edges of `Value`");
    run("Blocks(a, b) ==> Blocks(b, a).").fails_with("`Blocks` belongs to the schema");
    run("R(s, b) :- Stmts(b, s), Blocks(s, b).")
        .fails_with("this needs `Block`, but the variable is `Statement`");
    run("R(b, b) :- Blocks(b, c). S(s, s) :- R(s, s), Next(s, t).")
        .fails_with("but the rules put `Block` there");
}
