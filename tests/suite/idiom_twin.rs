//! The solver against one that tries every assignment, with its own reading of every atom.

use std::collections::BTreeSet;

use rand::prelude::*;
use rvfuse::idiom::{Library, Options};
use rvfuse::ir::Module;

#[derive(Default)]
struct Node {
    /// As a binding shows it.
    text: String,
    opcode: &'static str,
    operands: Vec<usize>,
    /// The false target first.
    successors: Vec<usize>,
    /// For a phi, the terminator that each operand comes from.
    sources: Vec<usize>,
    block: Option<usize>,
}

/// Its nodes are in the order of the language: an argument, a constant, the instructions, `unused`.
struct Function {
    nodes: Vec<Node>,
    text: String,
}

fn random_function(rng: &mut StdRng) -> Function {
    let count = rng.random_range(2..=4);
    let targets: Vec<Vec<usize>> = (0..count)
        .map(|_| (0..rng.random_range(0..=2)).map(|_| rng.random_range(1..count)).collect())
        .collect();
    let leaf = |text: &str, opcode| Node { text: text.to_owned(), opcode, ..Node::default() };
    let mut nodes = vec![leaf("%a", "argument"), leaf("0", "constant")];
    let mut blocks: Vec<Vec<usize>> = Vec::new();
    for block in 0..count {
        let mut opcodes = Vec::from_iter((block == 0).then_some("add"));
        opcodes
            .extend((targets.concat().contains(&block) && rng.random_bool(0.6)).then_some("phi"));
        opcodes.extend(
            ["add", "mul", "load", "store", "select"].choose(rng).filter(|_| rng.random_bool(0.8)),
        );
        opcodes.push(if targets[block].is_empty() { "return" } else { "branch" });
        blocks.push((nodes.len()..nodes.len() + opcodes.len()).collect());
        nodes.extend(opcodes.into_iter().map(|opcode| Node {
            opcode,
            block: Some(block),
            ..Node::default()
        }));
    }
    let name = |node: usize| {
        ["%a".to_owned(), "0".to_owned()].get(node).cloned().unwrap_or(format!("%v{node}"))
    };
    let mut text = "define i8 @f(i8 %a) {\n".to_owned();
    for (block, members) in blocks.iter().enumerate() {
        text += &format!("b{block}:\n");
        for &node in members {
            // What the entry or the block itself defines is sure to dominate the use.
            let mut pick = |block: usize, before: usize| {
                let usable = |&other: &usize| {
                    nodes[other].block.is_none_or(|home| {
                        home == 0 && block != 0 || home == block && other < before
                    }) && !["store", "branch", "return"].contains(&nodes[other].opcode)
                };
                (0..nodes.len()).filter(usable).choose(rng).unwrap()
            };
            let from: Vec<usize> = (0..count)
                .filter(|&from| targets[from].contains(&block) && nodes[node].opcode == "phi")
                .collect();
            let operands: Vec<usize> = match (nodes[node].opcode, targets[block].len()) {
                _ if node == 2 => vec![0, 1],
                ("phi", _) => from.iter().map(|&from| pick(from, usize::MAX)).collect(),
                ("branch", 1) => vec![],
                ("select", _) => (0..3).map(|_| pick(block, node)).collect(),
                ("load" | "branch" | "return", _) => vec![pick(block, node)],
                _ => vec![pick(block, node), pick(block, node)],
            };
            let typed: Vec<String> =
                operands.iter().map(|&operand| format!("i8 {}", name(operand))).collect();
            let labels = targets[block].iter().map(|target| format!("label %b{target}"));
            let pairs = operands
                .iter()
                .zip(&from)
                .map(|(&operand, from)| format!("[ {}, %b{from} ]", name(operand)));
            let line = match nodes[node].opcode {
                "phi" => format!("%v{node} = phi i8 {}", pairs.collect::<Vec<_>>().join(", ")),
                "load" => format!("%v{node} = load i8, {}", typed[0]),
                "select" => format!("%v{node} = select {}", typed.join(", ")),
                // The alignment and the attachment make each line different from every other.
                "store" => format!("store {}, align {node}", typed.join(", ")),
                "return" => format!("ret {} #{node}", typed[0]),
                "branch" => format!(
                    "br {} #{node}",
                    typed.into_iter().chain(labels).collect::<Vec<_>>().join(", ")
                ),
                opcode => format!("%v{node} = {opcode} {}, {}", typed[0], name(operands[1])),
            };
            text += &format!("{line}\n");
            let is_last = members.last() == Some(&node);
            let successors = if is_last {
                targets[block].iter().rev().map(|&target| blocks[target][0]).collect()
            } else {
                vec![node + 1]
            };
            let sources = from.iter().map(|&from| *blocks[from].last().unwrap()).collect();
            nodes[node] = Node { text: line, operands, successors, sources, ..nodes[node] };
        }
    }
    nodes.push(leaf("", "unused"));
    Function { nodes, text: text + "}" }
}

const GRAPHS: [&str; 3] = ["data flow ", "control flow ", ""];

impl Function {
    fn edge(&self, graph: &str, from: usize, to: usize) -> bool {
        let (source, target) = (&self.nodes[from], &self.nodes[to]);
        match graph {
            "data flow " => target.operands.contains(&from),
            "control flow " => source.successors.contains(&to),
            "control dominance " => {
                source.opcode == "branch"
                    && source.successors.iter().any(|&next| self.nodes[next].block == target.block)
            }
            _ => self.edge("data flow ", from, to) || self.edge("control dominance ", from, to),
        }
    }

    fn origins(&self, graph: &str, is_backward: bool) -> Vec<usize> {
        let all = 0..self.nodes.len();
        let has = |node, is_incoming: bool| {
            all.clone().any(|other| {
                if is_incoming {
                    self.edge(GRAPHS[1], other, node)
                } else {
                    self.edge(GRAPHS[1], node, other)
                }
            })
        };
        let of_control = |node| has(node, is_backward) && !has(node, !is_backward);
        let of_data = |node: usize| {
            [["argument", "load"], ["store", "return"]][usize::from(is_backward)]
                .contains(&self.nodes[node].opcode)
        };
        all.clone()
            .filter(|&node| {
                graph != GRAPHS[0] && of_control(node) || graph != GRAPHS[1] && of_data(node)
            })
            .collect()
    }

    fn is_blocked(
        &self,
        (graph, is_backward, is_strict): (&str, bool, bool),
        mut pending: Vec<usize>,
        blockers: &[usize],
        targets: &[usize],
    ) -> bool {
        let mut seen = BTreeSet::from([self.nodes.len() - 1]);
        while let Some(node) = pending.pop() {
            if !seen.insert(node) {
                continue;
            } else if targets.contains(&node) && (is_strict || !blockers.contains(&node)) {
                return false;
            } else if !blockers.contains(&node) {
                pending.extend((0..self.nodes.len()).filter(|&next| {
                    if is_backward {
                        self.edge(graph, next, node)
                    } else {
                        self.edge(graph, node, next)
                    }
                }));
            }
        }
        true
    }
}

type Check = Box<dyn Fn(&Function, &[usize]) -> bool>;

fn random_atom(rng: &mut StdRng, variables: &[usize], names: &[&str]) -> (String, Check) {
    let picked: [usize; 4] = std::array::from_fn(|_| *variables.choose(rng).unwrap());
    let ([a, b, c, d], [x, y, z, w]) =
        (picked, picked.map(|variable| format!("{{{}}}", names[variable])));
    let (graph, position) = (*GRAPHS.choose(rng).unwrap(), rng.random_range(0..3));
    let ordinal = ["first", "second", "third"][position];
    match rng.random_range(0..12) {
        0 => {
            let opcode = *["add", "mul", "load", "store", "select", "phi", "branch", "return"]
                .choose(rng)
                .unwrap();
            (
                format!("{x} is {opcode} instruction"),
                Box::new(move |f, v| f.nodes[v[a]].opcode == opcode),
            )
        }
        1 => {
            let (phrase, opcodes) = *[
                ("is unused", "unused"),
                ("is a constant", "constant"),
                ("is integer zero", "constant"),
                ("is an argument", "argument"),
                ("is preexecution", "argument constant"),
                ("is an integer", "argument constant add mul load select phi"),
                ("is an instruction", "add mul load select phi store branch return"),
                (
                    "is not a numeric constant",
                    "argument add mul load select phi store branch return",
                ),
            ]
            .choose(rng)
            .unwrap();
            (format!("{x} {phrase}"), Box::new(move |f, v| opcodes.contains(f.nodes[v[a]].opcode)))
        }
        2 => (
            format!("{x} is {}the same as {y}", ["not ", "", ""][position]),
            Box::new(move |_, v| (v[a] == v[b]) == (position > 0)),
        ),
        3 | 4 => {
            let graph = *["data flow ", "control flow ", "control dominance ", "dependence edge "]
                .choose(rng)
                .unwrap();
            (format!("{x} has {graph}to {y}"), Box::new(move |f, v| f.edge(graph, v[a], v[b])))
        }
        5 => (
            format!("{x} is {ordinal} argument of {y}"),
            Box::new(move |f, v| f.nodes[v[b]].operands.get(position) == Some(&v[a])),
        ),
        6 => (
            format!("{x} is {ordinal} successor of {y}"),
            Box::new(move |f, v| f.nodes[v[b]].successors.get(position) == Some(&v[a])),
        ),
        7 => (
            format!("{x} reaches phi node {y} from {z}"),
            Box::new(move |f, v| {
                f.nodes[v[b]]
                    .operands
                    .iter()
                    .zip(&f.nodes[v[b]].sources)
                    .any(|pair| pair == (&v[a], &v[c]))
            }),
        ),
        8 => (
            format!(
                "all {}from {x} to {y} passes through {z}",
                if graph.is_empty() { "flow " } else { graph }
            ),
            Box::new(move |f, v| f.is_blocked((graph, false, true), vec![v[a]], &[v[c]], &[v[b]])),
        ),
        9 if position == 0 => (
            format!("{{{x}, {y}}} is the same set as {{{z}, {w}}}"),
            Box::new(move |_, v| [v[a], v[b]] == [v[c], v[d]] || [v[a], v[b]] == [v[d], v[c]]),
        ),
        9 => (
            format!(
                "all flow from {x} or any origin to any of {y} passes through at least one of {{{z}, {w}}}"
            ),
            Box::new(move |f, v| {
                f.is_blocked(
                    ("", false, false),
                    [f.origins("", false), vec![v[a]]].concat(),
                    &[v[c], v[d]],
                    &[v[b]],
                )
            }),
        ),
        _ => {
            let [is_negated, is_strict, is_post]: [bool; 3] = rng.random();
            let word = |is_there, word| if is_there { word } else { "" };
            let words = [
                word(is_negated, "does not "),
                word(is_strict, "strictly "),
                graph,
                word(is_post, "post "),
                "dominate",
                word(!is_negated, "s"),
            ];
            let holds = move |f: &Function, v: &[usize]| {
                f.is_blocked(
                    (graph, is_post, is_strict),
                    f.origins(graph, is_post),
                    &[v[a]],
                    &[v[b]],
                )
            };
            (format!("{x} {} {y}", words.concat()), Box::new(move |f, v| holds(f, v) != is_negated))
        }
    }
}

/// Holds always, and mentions each variable, as the branches of a disjunction have to.
fn mentioning(variables: &[usize], names: &[&str]) -> String {
    variables
        .iter()
        .map(|&each| format!("{{{0}}} is the same as {{{0}}} and ", names[each]))
        .collect()
}

fn random_formula(
    rng: &mut StdRng,
    variables: &[usize],
    names: &[&str],
    depth: u32,
) -> (String, Check) {
    if depth == 0 || rng.random_bool(0.25) {
        return random_atom(rng, variables, names);
    }
    let (texts, checks): (Vec<_>, Vec<Check>) =
        (0..2).map(|_| random_formula(rng, variables, names, depth - 1)).unzip();
    match rng.random_bool(0.55) {
        true => (
            format!("({})", texts.join(" and ")),
            Box::new(move |f, v| checks.iter().all(|check| check(f, v))),
        ),
        false => {
            let padded: Vec<String> = texts
                .iter()
                .map(|text| format!("({}{text})", mentioning(variables, names)))
                .collect();
            (
                format!("({})", padded.join(" or ")),
                Box::new(move |f, v| checks.iter().any(|check| check(f, v))),
            )
        }
    }
}

/// Fills `c[0]` and `c[1]`, which are variables 1 and 2, for each value of variable 0.
fn random_collect(rng: &mut StdRng) -> (String, Check) {
    let names = ["a", "c[i]"];
    let (body, check) = random_formula(rng, &[0, 1], &names, 1);
    // In a disjunction, no part is a condition on the shared variable alone.
    let text = format!("collect i 2 (({0}{body}) or ({0}{body}))", mentioning(&[0, 1], &names));
    let fills = move |f: &Function, v: &[usize]| {
        let found = (0..f.nodes.len()).filter(|&candidate| check(f, &[v[0], candidate]));
        found.chain([f.nodes.len() - 1; 2]).take(2).eq(v[1..].iter().copied())
    };
    (text, Box::new(fills))
}

#[test]
fn the_solver_agrees_with_brute_force() {
    let (names, all) = (["a", "c[0]", "c[1]"], [0, 1, 2]);
    let (mut rng, mut with_solutions) = (StdRng::seed_from_u64(7), 0);
    for round in 0..700 {
        let function = random_function(&mut rng);
        let (mut text, check) = random_formula(&mut rng, &all, &names, 2 + round % 2);
        let collect = (round % 4 == 0).then(|| random_collect(&mut rng));
        let is_alternative = round % 8 == 0;
        if let Some((collect, _)) = &collect {
            text = format!(
                "(({}{text}) {} {collect})",
                mentioning(&all, &names),
                if is_alternative { "or" } else { "and" }
            );
        }
        let spec = format!("Constraint Main ({}{text}) End", mentioning(&all, &names));
        let count = function.nodes.len();
        let assignments = (0..count.pow(3))
            .map(|code| [code / count / count, code / count % count, code % count]);
        let holds = |values: &[usize; 3]| match &collect {
            Some((_, fills)) if is_alternative => {
                check(&function, values) || fills(&function, values)
            }
            Some((_, fills)) => check(&function, values) && fills(&function, values),
            None => check(&function, values),
        };
        let expected: Vec<_> = assignments
            .filter(holds)
            .map(|values| values.map(|value| function.nodes[value].text.clone()))
            .collect();

        let module =
            Module::parse("random.ll", &function.text).unwrap_or_else(|error| panic!("{error}"));
        let idioms = Library::new()
            .text("random.idl", &spec)
            .expand(&[])
            .unwrap_or_else(|error| panic!("{error}"));
        let found = idioms.search(&module, &Options::default()).matches;
        let found: Vec<_> = found
            .iter()
            .map(|each| names.map(|name| each.bindings.get(name).cloned().unwrap_or_default()))
            .collect();
        assert!(
            found == expected,
            "{} against {}\n{spec}\n{}",
            found.len(),
            expected.len(),
            function.text
        );
        with_solutions += usize::from(!expected.is_empty());
    }
    assert!((300..650).contains(&with_solutions), "{with_solutions}");
}
