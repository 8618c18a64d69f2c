//! A transform's packed encoding, to pieces of known width.

use super::bind::Binder;
use super::builtin::is_of_type;
use super::condition::Checker;
use crate::source::Diagnostic;
use crate::spec::Piece;
use crate::spec::assemble::Encoding;
use crate::spec::ast::{Expression, ExpressionKind};
use crate::spec::expr::Expr;
use crate::spec::limits::MAX_ENCODING_BITS;
use crate::spec::types::Type;

impl<'a> Binder<'a, '_> {
    pub(super) fn pack(&self, encoding: &Encoding<'a>, errors: &mut Vec<Diagnostic>) -> Vec<Piece> {
        let mut checker = Checker { binder: self, errors };
        let pieces: Result<Vec<Piece>, Diagnostic> =
            encoding.items.iter().map(|item| piece(item, &mut checker)).collect();
        let checked = pieces.and_then(|pieces| {
            let total: u64 = pieces.iter().map(|piece| u64::from(piece.width)).sum();
            let problem = match encoding.width {
                Some(width) if width != total => {
                    format!("this encoding has {total} bits, not {width}")
                }
                _ if total > MAX_ENCODING_BITS as u64 => {
                    format!("this encoding has {total} bits, and the limit is {MAX_ENCODING_BITS}")
                }
                _ => return Ok(pieces),
            };
            let widths: Vec<String> = encoding
                .items
                .iter()
                .zip(&pieces)
                .map(|(item, piece)| format!("`{}` has {}", item.text, piece.width))
                .collect();
            Err(Diagnostic::error(problem).at(encoding.text).help(widths.join(", ")))
        });
        checked.map_err(|error| errors.push(error)).unwrap_or_default()
    }
}

fn piece(item: &Expression<'_>, checker: &mut Checker<'_, '_>) -> Result<Piece, Diagnostic> {
    let sized = |value: Expr, width: u32, fits: Expr| {
        Ok(Piece { value, width: width as u8, fits, span: item.text.into() })
    };
    if let ExpressionKind::Call(name, arguments) = &item.kind
        && let (Some(of_type @ Type::Integer { bits, .. }), [argument]) =
            (Type::integer(name), &arguments[..])
    {
        let value = checker.lower(argument).0;
        let fits = is_of_type(&value, of_type);
        return sized(value, bits, fits);
    }
    match (checker.lower(item).0, &item.kind, checker.binder.declaration(item.text)) {
        (value, ExpressionKind::Slice { high, low, .. }, _) => {
            sized(value, high.saturating_sub(*low).min(63) as u32 + 1, Expr::TRUE)
        }
        (value, _, Some((_, Type::Integer { bits, .. }))) => sized(value, bits, Expr::TRUE),
        (Expr::Term(term), ..) => sized(Expr::Term(term), term.bits(), Expr::TRUE),
        _ if !checker.errors.is_empty() || !checker.binder.is_whole => {
            sized(Expr::FALSE, 1, Expr::TRUE)
        }
        _ => Err(Diagnostic::error("the width of this is not known")
            .at(item.text)
            .help(format!("give it one, as in `u8({})`", item.text))),
    }
}
