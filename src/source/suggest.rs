//! Suggestions for misspelt names.

/// The candidate that is fewest edits from `name`, if it is near enough to be a slip.
pub(crate) fn closest<'a>(
    name: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    const LONGEST_COMPARED: usize = 100;
    if name.len() > LONGEST_COMPARED {
        return None;
    }
    let name = name.to_ascii_lowercase();
    let allowed = name.len().div_ceil(3).min(name.len().saturating_sub(1));
    candidates
        .into_iter()
        .filter(|candidate| candidate.len().abs_diff(name.len()) <= allowed)
        .map(|candidate| (strsim::osa_distance(&name, &candidate.to_ascii_lowercase()), candidate))
        .filter(|&(distance, _)| distance <= allowed)
        // A swap or a wrong letter is a likelier slip than a missing one.
        .min_by_key(|&(distance, candidate)| (distance, candidate.len() != name.len(), candidate))
        .map(|(_, candidate)| candidate)
}
