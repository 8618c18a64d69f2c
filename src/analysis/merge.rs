//! Several saved scans as one.

use std::path::Path;
use std::sync::Arc;

use super::{FrontEndCost, FusionCount, SCHEMA, Scan};
use crate::source::{Diagnostic, Error, SourceFile};

impl Scan {
    /// Reads a result that was saved as JSON.
    pub fn read(path: &Path) -> Result<Scan, Error> {
        let file = SourceFile::read(path)?;
        let scan: Scan = serde_json::from_str(&file.text).map_err(|error| {
            Diagnostic::in_file(&file.name, format!("not the JSON of a scan: {error}"))
        })?;
        if scan.schema > SCHEMA {
            return Err(Diagnostic::in_file(
                &file.name,
                format!("schema {} is from a later rvfuse", scan.schema),
            )
            .into());
        }
        Ok(scan)
    }
}

/// Reads SimPoint's `.weights` file: a weight at the start of each line.
pub fn read_weights(path: &Path) -> Result<Vec<f64>, Error> {
    let file = Arc::new(SourceFile::read(path)?);
    let words = file
        .text
        .lines()
        .filter_map(|line| line.split_whitespace().next())
        .filter(|word| !word.starts_with('#'));
    let weight = |word: &str| {
        word.parse().map_err(|_| {
            Diagnostic::error("expected a weight")
                .at(word)
                .located_in(std::slice::from_ref(&file))
                .into()
        })
    };
    words.map(weight).collect()
}

/// Scales SimPoint weights so that they add up to 1.
pub(crate) fn normalised(weights: &[f64], count: usize) -> Result<Vec<f64>, Diagnostic> {
    let total: f64 = weights.iter().sum();
    if weights.len() != count {
        return Err(Diagnostic::error(format!(
            "there are {} weights for {count} inputs",
            weights.len()
        )));
    } else if !(total.is_finite() && total > 0.0) || weights.iter().any(|&weight| weight < 0.0) {
        return Err(Diagnostic::error(
            "weights have to be numbers that are not negative, and not all zero",
        ));
    }
    Ok(weights.iter().map(|weight| weight / total).collect())
}

/// Adds up named scans that used the same rules and options.
///
/// With `weights`, each scan is first scaled to its weight's share of all the instructions, so that
/// every rate in the result is the weighted mean of the scans' rates. Functions and sites are left
/// out, since a saved scan has only its top ones.
pub fn merge(scans: &[(String, Scan)], weights: Option<&[f64]>) -> Result<Scan, Error> {
    let Some((first_name, first)) = scans.first() else {
        return Ok(Scan { schema: SCHEMA, ..Scan::default() });
    };
    let settings = |scan: &Scan| {
        (scan.all, scan.front_end.as_ref().map(|cost| (cost.decode_width, cost.fetch_bytes)))
    };
    for (name, scan) in scans {
        if !scan
            .fusions
            .iter()
            .map(|fusion| &fusion.name)
            .eq(first.fusions.iter().map(|fusion| &fusion.name))
        {
            return Err(Diagnostic::in_file(
                name,
                format!("this has other rules than {first_name}"),
            )
            .into());
        } else if settings(scan) != settings(first) {
            return Err(Diagnostic::in_file(
                name,
                format!("this was scanned with other options than {first_name}"),
            )
            .into());
        }
    }
    let total = scans.iter().try_fold(0u64, |total, (_, scan)| {
        total.checked_add(scan.instructions).filter(|&total| total < 1 << 56)
    });
    let instructions =
        total.ok_or_else(|| Diagnostic::error("the scans have too many instructions to add up"))?;
    let scale = |((name, scan), weight): (&(String, Scan), f64)| match scan.instructions {
        0 if weight > 0.0 => {
            Err(Diagnostic::in_file(name, "this has no instructions, so it cannot be weighted"))
        }
        own => Ok(weight * instructions as f64 / own.max(1) as f64),
    };
    let scales = weights
        .map(|weights| {
            scans
                .iter()
                .zip(normalised(weights, scans.len())?)
                .map(scale)
                .collect::<Result<Vec<f64>, _>>()
        })
        .transpose()?;
    let signed_sum = |count: &dyn Fn(&Scan) -> i128| match &scales {
        Some(scales) => scans
            .iter()
            .zip(scales)
            .map(|((_, scan), scale)| count(scan) as f64 * scale)
            .sum::<f64>()
            .round() as i64,
        None => scans
            .iter()
            .map(|(_, scan)| count(scan))
            .sum::<i128>()
            .clamp(i64::MIN.into(), i64::MAX.into()) as i64,
    };
    let sum = |count: &dyn Fn(&Scan) -> u64| signed_sum(&|scan| count(scan).into()) as u64;
    let sum_if_all = |count: &dyn Fn(&Scan) -> Option<u64>| {
        scans
            .iter()
            .all(|(_, scan)| count(scan).is_some())
            .then(|| sum(&|scan| count(scan).unwrap_or(0)))
    };
    let fusion = |(index, own): (usize, &FusionCount)| FusionCount {
        count: sum_if_all(&|scan| scan.fusions[index].count),
        eliminated: sum_if_all(&|scan| scan.fusions[index].eliminated),
        not_evaluated: scans.iter().find_map(|(_, scan)| scan.fusions[index].not_evaluated.clone()),
        taken: sum_if_all(&|scan| scan.fusions[index].taken),
        hazardous: sum(&|scan| scan.fusions[index].hazardous),
        lost: own.lost.map(|_| signed_sum(&|scan| scan.fusions[index].lost.unwrap_or(0).into())),
        ..own.clone()
    };
    let cost = |count: fn(&FrontEndCost) -> i64| {
        signed_sum(&|scan| scan.front_end.as_ref().map_or(0, count).into())
    };
    let front_end = first.front_end.as_ref().map(|own| FrontEndCost {
        lost_groups: cost(|cost| cost.lost_groups),
        lost_eliminated: cost(|cost| cost.lost_eliminated),
        ..*own
    });
    let fusions: Vec<FusionCount> = first.fusions.iter().enumerate().map(fusion).collect();
    let total = |count: fn(&FusionCount) -> Option<u64>| {
        fusions.iter().filter_map(count).fold(0, u64::saturating_add)
    };
    Ok(Scan {
        schema: SCHEMA,
        instructions,
        unknown: sum(&|scan| scan.unknown),
        groups: total(|fusion| fusion.count),
        eliminated: total(|fusion| fusion.eliminated),
        all: first.all,
        front_end,
        inputs: scans.iter().flat_map(|(_, scan)| scan.inputs.clone()).collect(),
        fusions,
        ..Scan::default()
    })
}
