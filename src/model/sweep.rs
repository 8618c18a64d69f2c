//! The model over every combination of traces, cores, parameters and rule sets.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use hashbrown::HashMap;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::core_file::value_of;
use super::journal::Journal;
use super::{Core, Model, ModelOptions, Study, model};
use crate::analysis::{Outcome, SCHEMA, normalised};
use crate::isa::UidTable;
use crate::source::{Diagnostic, Error};
use crate::spec::{Loader, RuleSet};

/// Numbers and strings, by the names of their columns.
pub type Row = serde_json::Map<String, Value>;

/// One run of the model. It can be sent to any machine that sees the same files.
#[derive(Clone, Debug, Hash, Serialize, Deserialize)]
pub struct Job {
    trace: PathBuf,
    core: String,
    settings: Vec<String>,
    spec: String,
    uids: Option<String>,
    warmup: u64,
    limit: Option<u64>,
}

/// A row for each job that has a result.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SweepTable {
    /// The version of the format.
    pub schema: u32,
    /// All have the same columns.
    pub rows: Vec<Row>,
}

/// A study that is checked and under way.
pub struct Sweep {
    /// Each job with its key and the columns that say which it is. Traces vary fastest.
    jobs: Vec<(u64, Job, Row)>,
    weights: Option<Vec<f64>>,
    warnings: Vec<Diagnostic>,
    results: Mutex<(HashMap<u64, Row>, Option<Journal>)>,
}

impl Job {
    /// Runs the model, and gives its measurements.
    pub fn run(&self) -> Result<Row, Error> {
        let mut options = ModelOptions { warmup: self.warmup, ..ModelOptions::default() };
        options.input.limit = self.limit;
        let (core, rules) = (
            Core::load(&self.core, &self.settings)?,
            load_rules(&self.spec, self.uids.as_deref())?,
        );
        let outcome = model(&self.trace, &core, &rules, &options);
        if !outcome.is_complete() {
            return Err(Error::new(outcome.diagnostics));
        }
        let Outcome { mut value, diagnostics } = outcome;
        value.assumptions.extend(diagnostics.iter().map(|warning| warning.message().to_owned()));
        Ok(value.to_row())
    }
}

impl Model {
    /// The measurements, flattened.
    pub fn to_row(&self) -> Row {
        let mut row = Row::new();
        let mut add = |name: &str, value: Value| row.insert(name.to_owned(), value);
        add("instructions", self.instructions.into());
        add("speedup", self.speedup.into());
        let timings = [("baseline", &self.baseline), ("fused", &self.fused)];
        for (name, timing) in timings {
            add(&format!("{name}_cycles"), timing.cycles.into());
            add(&format!("{name}_ipc"), timing.ipc.into());
        }
        add("eliminated", (self.baseline.operations - self.fused.operations).into());
        add("mispredictions", self.mispredictions.into());
        for (name, timing) in timings {
            timing
                .stalls
                .iter()
                .for_each(|(cause, &cycles)| _ = add(&format!("{name}_{cause}"), cycles.into()));
        }
        add("assumptions", self.assumptions.join("; ").into());
        row
    }
}

fn load_rules(spec: &str, uids: Option<&str>) -> Result<RuleSet, Error> {
    Loader::new().uids(uids.map(UidTable::load).transpose()?.unwrap_or_default()).spec(spec).load()
}

/// A file's name as another process can use it. The name of something built in stays.
fn anchored(name: &str) -> String {
    let path = std::path::absolute(name).ok().filter(|path| path.is_file());
    path.map_or(name.to_owned(), |path| path.display().to_string())
}

/// The columns that say which job a row is of.
fn labels(names: [(&str, Value); 3], point: &[(&str, String)]) -> Row {
    let value = |text: &String| {
        Some(json!(value_of(text))).filter(|value| !value.is_array()).unwrap_or(json!(text))
    };
    let values = point.iter().map(|(key, text)| (*key, value(text)));
    names.into_iter().chain(values).map(|(key, value)| (key.to_owned(), value)).collect()
}

impl Sweep {
    /// Checks every core and rule set. Results that `journal` has for the same inputs are kept.
    pub fn new(study: &Study, journal: Option<&Path>) -> Result<Sweep, Error> {
        let points = study.points()?;
        let weights = study
            .weights
            .as_ref()
            .map(|weights| normalised(weights, study.traces.len()))
            .transpose()?;
        let stamp = |path: &PathBuf| {
            let stamp = std::fs::metadata(path)
                .and_then(|file| Ok((std::path::absolute(path)?, file.len(), file.modified()?)));
            stamp.map_err(|error| Diagnostic::unreadable(&path.display().to_string(), &error))
        };
        let traces = study.traces.iter().map(stamp).collect::<Result<Vec<_>, _>>()?;
        let rules = study.specs.iter().map(|spec| load_rules(spec, study.uids.as_deref()));
        let rules = rules.collect::<Result<Vec<_>, _>>()?;
        let warnings = rules.iter().flat_map(RuleSet::warnings).cloned().collect();
        let rules: Vec<u64> = rules.iter().map(RuleSet::fingerprint).collect();
        let (specs, uids) = (
            study.specs.iter().map(|spec| anchored(spec)).collect::<Vec<_>>(),
            study.uids.as_deref().map(anchored),
        );
        let mut jobs = Vec::new();
        for (core, point) in
            study.cores.iter().flat_map(|core| points.iter().map(move |point| (core, point)))
        {
            let settings: Vec<String> =
                point.iter().map(|(key, value)| format!("{key}={value}")).collect();
            let parameters = Core::load(core, &settings)?.to_toml();
            let found = if Core::built_in().any(|name| name == core) {
                core.clone()
            } else {
                anchored(core)
            };
            for ((spec, anchored), rules) in study.specs.iter().zip(&specs).zip(&rules) {
                for (trace, stamp) in study.traces.iter().zip(&traces) {
                    let job = Job {
                        trace: stamp.0.clone(),
                        core: found.clone(),
                        settings: settings.clone(),
                        spec: anchored.clone(),
                        uids: uids.clone(),
                        warmup: study.warmup,
                        limit: study.limit,
                    };
                    let mut hasher = DefaultHasher::new();
                    (
                        env!("CARGO_PKG_VERSION"),
                        stamp,
                        &parameters,
                        rules,
                        study.warmup,
                        study.limit,
                    )
                        .hash(&mut hasher);
                    let names = [
                        ("trace", json!(trace.to_string_lossy())),
                        ("core", json!(core)),
                        ("spec", json!(spec)),
                    ];
                    jobs.push((hasher.finish(), job, labels(names, point)));
                }
            }
        }
        let (journal, results) = journal.map(Journal::open).transpose()?.unzip();
        Ok(Sweep {
            jobs,
            weights,
            warnings,
            results: Mutex::new((results.unwrap_or_default(), journal)),
        })
    }

    /// What loading the rule sets warned of.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    fn results(&self) -> MutexGuard<'_, (HashMap<u64, Row>, Option<Journal>)> {
        self.results.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The jobs that have no result yet, each with the key to record it under.
    pub fn pending(&self) -> Vec<(u64, &Job)> {
        let results = self.results();
        self.jobs
            .iter()
            .filter(|(key, ..)| !results.0.contains_key(key))
            .map(|(key, job, _)| (*key, job))
            .collect()
    }

    /// Keeps a job's result, and has it on disk before returning.
    pub fn record(&self, key: u64, row: Row) -> Result<(), Error> {
        let (results, journal) = &mut *self.results();
        journal.iter_mut().try_for_each(|journal| journal.append(key, &row))?;
        results.insert(key, row);
        Ok(())
    }

    /// Runs the pending jobs on all cores, and calls `finished` after each. One that fails stops no other.
    pub fn run(&self, finished: impl Fn() + Sync) -> Result<(), Error> {
        let (jobs, errors) = (Mutex::new(self.pending().into_iter()), Mutex::new(Vec::new()));
        let next = || jobs.lock().ok()?.next();
        // Threads of their own, since one of rayon's would start more jobs while its first is waiting.
        std::thread::scope(|scope| {
            for _ in 0..rayon::current_num_threads() {
                scope.spawn(|| {
                    while let Some((key, job)) = next() {
                        let error = job.run().and_then(|row| self.record(key, row)).err();
                        errors.lock().iter_mut().for_each(|errors| errors.extend(error.clone()));
                        finished();
                    }
                });
            }
        });
        let mut errors: Vec<Error> = errors.into_inner().unwrap_or_else(PoisonError::into_inner);
        errors.sort_by_cached_key(Error::to_string);
        let mut seen = hashbrown::HashSet::new();
        let diagnostics = errors
            .iter()
            .flat_map(Error::diagnostics)
            .filter(|diagnostic| seen.insert(diagnostic.to_string()));
        if errors.is_empty() { Ok(()) } else { Err(Error::new(diagnostics.cloned().collect())) }
    }

    /// The results so far, in an order that does not depend on when they came.
    pub fn table(&self) -> SweepTable {
        let (results, mut rows) = (self.results(), Vec::new());
        for same_core in self.jobs.chunks(self.weights.as_ref().map_or(1, Vec::len)) {
            let measured: Vec<Option<&Row>> =
                same_core.iter().map(|(key, ..)| results.0.get(key)).collect();
            // It is the time of an instruction that can be averaged, not the IPC.
            let weighted = |column: &str| {
                let parts = measured.iter().zip(self.weights.as_ref()?);
                Some(
                    1.0 / parts
                        .map(|(row, weight)| Some(weight / (*row)?.get(column)?.as_f64()?))
                        .sum::<Option<f64>>()?,
                )
            };
            let (baseline, fused) = (weighted("baseline_ipc"), weighted("fused_ipc"));
            for (index, ((_, _, labels), row)) in same_core.iter().zip(&measured).enumerate() {
                let summary = self.weights.iter().flat_map(|weights| {
                    [
                        ("weight", Some(weights[index])),
                        ("weighted_baseline_ipc", baseline),
                        ("weighted_fused_ipc", fused),
                        (
                            "weighted_speedup",
                            fused.zip(baseline).map(|(fused, baseline)| fused / baseline),
                        ),
                    ]
                });
                let summary = summary.map(|(name, value)| (name.to_owned(), json!(value)));
                rows.extend(row.map(|row| {
                    labels.clone().into_iter().chain(row.clone()).chain(summary).collect()
                }));
            }
        }
        SweepTable { schema: SCHEMA, rows }
    }
}
