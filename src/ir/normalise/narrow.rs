//! Lifted code keeps an `int` extended in its register. A loop that only uses the low half gets a
//! phi of its own for that.

use hashbrown::HashMap;

use crate::ir::simplify::Replacements;
use crate::ir::{Binary, BlockId, Cast, Function, Op, Type, Value, ValueId};

const TRUNCATE: Op = Op::Cast(Cast::Truncate);

pub(super) fn narrow_phis(function: &mut Function) {
    let homes = function.homes();
    let mut pending = Vec::new();
    for block in function.block_ids() {
        for id in std::mem::take(&mut function.blocks[block].instructions) {
            if function[id].op == TRUNCATE && function[id].ty == Type::INT {
                pending.extend(truncate_operands(function, block, id).unwrap_or(vec![id]));
            }
            function.blocks[block].instructions.push(id);
        }
    }
    let (mut narrowed, mut replacements) = (HashMap::new(), Replacements::default());
    while let Some(truncation) = pending.pop() {
        let wide = function[truncation].operands[0];
        let Some(block) =
            homes.get(wide.index()).copied().flatten().filter(|_| holds_an_int(function, wide))
        else {
            continue;
        };
        let narrow = *narrowed.entry(wide).or_insert_with(|| {
            let mut phi = Value { ty: Type::INT, ..function[wide].clone() };
            for (operand, &from) in phi.operands.iter_mut().zip(&phi.blocks) {
                *operand = function
                    .add(Value::new(TRUNCATE, Type::INT, &[*operand]).derived_from(&phi.origin));
                let list = &mut function.blocks[from].instructions;
                list.insert(list.len() - 1, *operand);
                pending.push(*operand);
            }
            let phi = function.add(phi);
            function.blocks[block].instructions.insert(0, phi);
            phi
        });
        replacements.insert(truncation, narrow);
    }
    replacements.apply(function);
}

fn holds_an_int(function: &Function, id: ValueId) -> bool {
    let may_be_extended =
        |&input: &ValueId| matches!(function[input].op, Op::Cast(Cast::SignExtend) | Op::Phi);
    function[id].op == Op::Phi && function[id].operands.iter().any(may_be_extended)
}

/// Turns the truncation of an operation on such a phi into that operation on truncations.
fn truncate_operands(function: &mut Function, block: BlockId, id: ValueId) -> Option<Vec<ValueId>> {
    let wide = function[function[id].operands[0]].clone();
    let keeps_halves_apart =
        matches!(wide.op, Op::Binary(binary) if binary.is_commutative() || binary == Binary::Sub);
    if !keeps_halves_apart || !wide.operands.iter().any(|&operand| holds_an_int(function, operand))
    {
        return None;
    }
    let truncate = |&operand: &ValueId| {
        function
            .append(block, Value::new(TRUNCATE, Type::INT, &[operand]).derived_from(&wide.origin))
    };
    let truncations: Vec<ValueId> = wide.operands.iter().map(truncate).collect();
    function[id] = Value { ty: Type::INT, operands: truncations[..].into(), ..wide };
    Some(truncations)
}
