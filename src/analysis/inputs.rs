//! Opens the inputs of an analysis, and deals alike with those that cannot be read.

use std::path::Path;

use rayon::prelude::*;

use crate::input::{self, Binary, Image, Listed};
use crate::source::Diagnostic;

/// What an analysis made of one file.
pub(super) struct Analysed<T> {
    pub(super) path: String,
    /// One for each image that could be read.
    pub(super) images: Vec<T>,
}

/// Runs `analyse` on every image below `paths`, in parallel. The results keep the inputs' order.
pub(super) fn analyse_images<T: Send>(
    paths: &[impl AsRef<Path>],
    options: &input::Options,
    diagnostics: &mut Vec<Diagnostic>,
    analyse: impl Fn(&Image<'_>) -> T + Sync,
) -> Vec<Analysed<T>> {
    let analyse_file = |listed: Result<Listed, Diagnostic>| {
        let mut found = Vec::new();
        let analysed = with_images(listed, options, &mut found, |images| {
            images.par_iter().map(&analyse).collect()
        });
        (analysed.map(|(path, images)| Analysed { path, images }), found)
    };
    let (files, found): (Vec<_>, Vec<_>) =
        input::list(paths).into_par_iter().map(analyse_file).unzip();
    diagnostics.extend(found.into_iter().flatten());
    let files: Vec<_> = files.into_iter().flatten().collect();
    note_if_nothing_was_read(files.len(), paths, diagnostics);
    files
}

/// Opens one file and hands its images to `work`, unless it has to be passed over.
pub(super) fn with_images<T>(
    listed: Result<Listed, Diagnostic>,
    options: &input::Options,
    diagnostics: &mut Vec<Diagnostic>,
    work: impl FnOnce(&[Image<'_>]) -> T,
) -> Option<(String, T)> {
    let opened = listed.and_then(|listed| Ok((Binary::open(&listed.path)?, listed)));
    let (binary, listed) = opened.map_err(|error| diagnostics.push(error)).ok()?;
    if !listed.is_named && !binary.is_recognised() {
        return None;
    }
    let (mut images, mut has_failures) = (Vec::new(), false);
    for image in binary.images(options) {
        match image {
            Ok(mut image) => {
                diagnostics.append(&mut image.warnings);
                images.push(image);
            }
            Err(problem) => {
                has_failures = true;
                diagnostics.push(problem);
            }
        }
    }
    (!(has_failures && images.is_empty()))
        .then(|| (listed.path.display().to_string(), work(&images)))
}

/// A count of zero from a directory without code would look like an answer.
pub(super) fn note_if_nothing_was_read(
    files: usize,
    paths: &[impl AsRef<Path>],
    diagnostics: &mut Vec<Diagnostic>,
) {
    if files == 0
        && diagnostics.iter().all(|diagnostic| diagnostic.severity() != crate::Severity::Error)
    {
        let names: Vec<String> =
            paths.iter().map(|path| path.as_ref().display().to_string()).collect();
        diagnostics.push(Diagnostic::in_file(&names.join(", "), "there is no RISC-V code to read"));
    }
}
