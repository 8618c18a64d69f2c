//! The language of graph rules, on facts.

use std::collections::BTreeSet;

use rand::prelude::*;
use rvfuse::rules::{Facts, Options, Program};

use crate::support::{Scratch, json, rvfuse};

/// From `Name: ab cd e; ...`, in which each letter or digit is a node.
fn facts(text: &str) -> Facts {
    let mut facts = Facts::new();
    for (name, entries) in text.split(';').filter_map(|table| table.trim().split_once(':')) {
        facts.declare(name);
        for entry in entries.split_whitespace() {
            if entry.len() == 1 {
                facts.add_node(name, entry)
            } else {
                facts.add_edge(name, &entry[..1], &entry[1..])
            };
        }
    }
    facts
}

fn run_with(program: &Program, given: &str, options: &Options) -> Result<String, String> {
    let result = program.run_on_facts(&facts(given), options).map_err(|error| error.to_string())?;
    let tables = result.relations().iter().map(|relation| {
        let edges: BTreeSet<String> =
            relation.edges().map(|(from, to)| format!(" {from}{to}")).collect();
        format!("{}:{}", relation.name(), edges.into_iter().collect::<String>())
    });
    Ok(tables.collect::<BTreeSet<_>>().into_iter().collect::<Vec<_>>().join("; "))
}

fn run(text: &str, given: &str) -> Result<String, String> {
    let mut options = Options::default();
    (options.steps, options.rewrites) = (2_000_000, 1000);
    run_with(&Program::parse("test.ox", text).map_err(|error| error.to_string())?, given, &options)
}

#[test]
fn each_case_gives_its_relations() {
    for case in include_str!("../graphs/cases.txt").split("\n== ").skip(1) {
        let [title, given, expected, text] = case.splitn(4, '\n').collect::<Vec<_>>()[..] else {
            panic!("{case}")
        };
        match (run(text, &given[3..]), expected[3..].strip_prefix("error: ")) {
            (Err(error), Some(message)) => {
                assert!(error.contains(message) && error.contains("test.ox:"), "{title}\n{error}")
            }
            (result, _) => assert_eq!(result.as_deref(), Ok(&expected[3..]), "{title}"),
        }
    }
}

#[test]
fn the_caller_gives_nodes_and_predicates() {
    let text = "EARS From() { RANGE start : Place >< Found <= SET(Place); RULES
        Found(start, b) :- Road(start, b).  Found(start, c) :- Found(start, b), Road(b, c). }
        EARS Loud() { RANGE a <= SET(Place); RULES Shout(a, b) :- Road(a, c), ?upper(c ==> b). }";
    let (mut program, mut options) = (Program::parse("test.ox", text).unwrap(), Options::default());
    program
        .register("upper", 1, 1, |names| (names[0] != "d").then(|| vec![names[0].to_uppercase()]));
    options.given = [("start", "b"), ("a", "a"), ("a", "c")]
        .map(|(variable, node)| (variable.into(), node.into()))
        .into();
    assert_eq!(run_with(&program, "Road: ab bc cd", &options).unwrap(), "Found: bc bd; Shout: aB");
    options.given[0].1 = "z".into();
    assert!(run_with(&program, "Road: ab", &options).unwrap_err().contains("there is no node `z`"));
}

#[test]
fn a_folder_of_facts_gives_text_json_and_graphviz() {
    let scratch = Scratch::new();
    scratch.write("facts/Blocks.facts", "\u{feff}a\tb \"x\"\r\n\r\nb \"x\"\tc");
    let folder = scratch.path("facts");
    let edges = json!("rules", "--spec", "reachability", "--facts", folder);
    assert_eq!(
        edges["relations"],
        serde_json::json!({ "Reachable": [["a", "b \"x\""], ["a", "c"], ["b \"x\"", "c"]] })
    );
    assert_eq!(
        json!("rules", "--spec", "reachability", "--facts", folder, "--count")["relations"]["Reachable"],
        3
    );
    let drawing =
        rvfuse!("rules", "--spec", "reachability", "--facts", folder, "--format", "dot").success();
    assert!(
        drawing.starts_with(
            "digraph relations {\n  \"a\" -> \"b \\\"x\\\"\" [label=\"Reachable\"];\n"
        )
    );
    scratch.write("facts/Blocks.facts", "a\tb\nb c\n");
    rvfuse!("rules", "--spec", "reachability", "--facts", folder).fails_with("Blocks.facts:2:1");
}

/// Random rules over three given relations, against trying every assignment until nothing changes.
#[test]
fn joins_agree_with_trying_everything() {
    const NODES: usize = 5;
    const NAMES: [&str; 5] = ["A", "B", "C", "P", "Q"];
    let mut rng = StdRng::seed_from_u64(8);
    for _ in 0..600 {
        let mut edges = BTreeSet::new();
        (0..14).for_each(|_| {
            _ = edges.insert((
                rng.random_range(0..3),
                rng.random_range(0..NODES),
                rng.random_range(0..NODES),
            ))
        });
        let table = |edges: &BTreeSet<(usize, usize, usize)>, relation: usize| {
            let own = edges
                .iter()
                .filter(|edge| edge.0 == relation)
                .map(|(_, from, to)| format!(" {from}{to}"));
            format!("{}:{}", NAMES[relation], own.collect::<String>())
        };
        let given = format!(
            "{}; {}; {}; N: 0 1 2 3 4",
            table(&edges, 0),
            table(&edges, 1),
            table(&edges, 2)
        );
        // An atom is its form, its relation and its two variables. The first of a rule is its effect.
        let mut atom = |forms: usize, relations: std::ops::Range<usize>| {
            [0..forms, relations, 0..4, 0..4].map(|range| rng.random_range(range))
        };
        let rules: Vec<Vec<[usize; 4]>> = (0..4)
            .map(|rule| {
                [atom(1, 3 + rule % 2..4 + rule % 2), atom(2, 0..5), atom(2, 0..5), atom(6, 0..3)]
                    [..2 + rule.min(2)]
                    .to_vec()
            })
            .collect();
        let spell = |&[form, relation, a, b]: &[usize; 4]| match form {
            0 => format!("{}(v{a}, v{b})", NAMES[relation]),
            1 => format!("{}.pred(v{b}, v{a})", NAMES[relation]),
            2 => format!("NOT {}(v{a}, v{b})", NAMES[relation]),
            3 => format!("v{a} != v{b}"),
            4 => format!("v{a} !~ N{{{} => own}}", NAMES[relation]),
            _ => format!("FORALL each: {}(v{a}, each), A(each, v{b})", NAMES[relation]),
        };
        let spelled = rules.iter().map(|rule| {
            format!(
                "{} :- {}.\n",
                spell(&rule[0]),
                rule[1..].iter().map(spell).collect::<Vec<_>>().join(", ")
            )
        });
        let text = format!(
            "EARS Random() {{ DECLARE v0, v1, v2, v3 : N; RULES\n{} }}",
            spelled.collect::<String>()
        );
        let mut count = 0;
        while std::mem::replace(&mut count, edges.len()) != edges.len() {
            for (rule, code) in
                rules.iter().flat_map(|rule| (0..NODES.pow(4)).map(move |code| (rule, code)))
            {
                let value = |variable: usize| code / NODES.pow(variable as u32) % NODES;
                let holds = |&[form, relation, a, b]: &[usize; 4]| {
                    let mut neighbours = (0..NODES)
                        .filter(|&other| edges.contains(&(relation, value(a), other)))
                        .peekable();
                    match form {
                        0..=2 => edges.contains(&(relation, value(a), value(b))) == (form < 2),
                        3 => value(a) != value(b),
                        4 => neighbours.next().is_none(),
                        _ => {
                            neighbours.peek().is_some()
                                && neighbours.all(|each| edges.contains(&(0, each, value(b))))
                        }
                    }
                };
                if rule[1..].iter().all(holds) {
                    edges.insert((rule[0][1], value(rule[0][2]), value(rule[0][3])));
                }
            }
        }
        assert_eq!(
            run(&text, &given),
            Ok(format!("{}; {}", table(&edges, 3), table(&edges, 4))),
            "{given}\n{text}"
        );
    }
}

/// Recursion on the left is walked row by row, and has to give what the plain joins give.
#[test]
fn recursion_on_either_side_gives_the_same() {
    let mut rng = StdRng::seed_from_u64(9);
    for _ in 0..200 {
        let mut edges = |count: usize| -> String {
            (0..count)
                .map(|_| format!(" {}{}", rng.random_range(0..9), rng.random_range(0..9)))
                .collect()
        };
        let given = format!("A:{}; B:{}; P:{}", edges(7), edges(5), edges(2));
        let rules = |guard: &str| {
            let text = format!(
                "EARS Paths() {{ RULES P(a, b) :- B(b, a). Q(a, b) :- P(a, b), A(b, b). P(a, b) :- Q(b, a).
                P(a, c) :- P(a, b), A(b, c){guard}. P(a, d) :- P(a, b), B(b, c), B(c, d), NOT A(b, d){guard}. }}"
            );
            run(&text, &given).unwrap()
        };
        assert_eq!(rules(""), rules(", a == a"), "{given}");
    }
}
