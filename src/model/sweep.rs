//! The model over every combination of traces, cores, parameters and rule sets.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use hashbrown::HashMap;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::core_file::value_of;
use super::journal::Journal;
use super::{Core, Model, ModelOptions, model};
use crate::analysis::{Outcome, SCHEMA, normalised};
use crate::isa::UidTable;
use crate::source::{Diagnostic, Error, Severity};
use crate::spec::{Loader, RuleSet};

const MAX_JOBS: usize = 1_000_000;

/// Numbers and strings, by the names of their columns.
pub type Row = serde_json::Map<String, Value>;

/// What to sweep over.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Study {
    /// The traces.
    pub traces: Vec<PathBuf>,
    /// Their SimPoint weights.
    pub weights: Option<Vec<f64>>,
    /// Names of cores, or paths.
    pub cores: Vec<String>,
    /// `KEY=VALUES`, where the values are `A,B,C` or a range `FIRST..LAST` or `FIRST..LAST:STEP`.
    pub parameters: Vec<String>,
    /// Each is one rule set: a file or a pack.
    pub specs: Vec<String>,
    /// The numbering of UIDs in them.
    pub uids: Option<String>,
    /// The instructions of each trace that run before the measuring starts.
    pub warmup: u64,
    /// The most instructions to take from each trace.
    pub limit: Option<u64>,
}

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
        let Outcome { mut value, diagnostics } = model(&self.trace, &core, &rules, &options);
        if diagnostics.iter().any(|diagnostic| diagnostic.severity() == Severity::Error) {
            return Err(Error::new(diagnostics));
        }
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

/// A key, and the values that it takes.
fn axis(parameter: &str) -> Result<(&str, Vec<String>), Diagnostic> {
    let failed = || {
        Diagnostic::error(format!(
            "in `{parameter}`, expected `KEY=A,B,C` or `KEY=FIRST..LAST:STEP`"
        ))
    };
    let (key, values) = parameter.split_once('=').ok_or_else(failed)?;
    if let Some((first, rest)) = values.split_once("..") {
        let (last, step) = rest.split_once(':').unwrap_or((rest, "1"));
        return match [first, last, step].map(|number| number.trim().parse::<usize>()) {
            [Ok(first), Ok(last), Ok(step @ 1..)] if first <= last => Ok((
                key.trim(),
                (first..=last)
                    .step_by(step)
                    .take(MAX_JOBS + 1)
                    .map(|value| value.to_string())
                    .collect(),
            )),
            _ => Err(failed()),
        };
    }
    let mut depth = 0;
    let is_separator = |c| {
        depth += i32::from(c == '[') - i32::from(c == ']');
        c == ',' && depth == 0
    };
    Ok((key.trim(), values.split(is_separator).map(|value| value.trim().to_owned()).collect()))
}

impl Study {
    /// Every choice of one value for each parameter.
    fn points(&self) -> Result<Vec<Vec<(&str, String)>>, Diagnostic> {
        let (mut points, mut jobs) = (
            vec![Vec::new()],
            self.traces.len().saturating_mul(self.cores.len() * self.specs.len()),
        );
        for parameter in &self.parameters {
            let (key, values) = axis(parameter)?;
            jobs = jobs.saturating_mul(values.len());
            if points[0].iter().any(|(other, _)| *other == key) {
                return Err(Diagnostic::error(format!(
                    "`{key}` is set twice; list its values with commas"
                )));
            } else if (1..=MAX_JOBS).contains(&jobs) {
                let extend = |point: &Vec<_>| {
                    values
                        .iter()
                        .map(|value| [&point[..], &[(key, value.clone())]].concat())
                        .collect::<Vec<_>>()
                };
                points = points.iter().flat_map(extend).collect();
            }
        }
        match jobs {
            1..=MAX_JOBS => Ok(points),
            0 => Err(Diagnostic::error("a sweep needs a trace, a core and a rule set")),
            _ => Err(Diagnostic::error("a sweep has at most 1,000,000 runs")),
        }
    }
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
        let mut jobs = Vec::new();
        for (core, point) in
            study.cores.iter().flat_map(|core| points.iter().map(move |point| (core, point)))
        {
            let settings: Vec<String> =
                point.iter().map(|(key, value)| format!("{key}={value}")).collect();
            let parameters = Core::load(core, &settings)?.to_toml();
            for (spec, rules) in study.specs.iter().zip(&rules) {
                for (trace, stamp) in study.traces.iter().zip(&traces) {
                    let job = Job {
                        trace: stamp.0.clone(),
                        core: if Core::built_in().any(|name| name == core) {
                            core.clone()
                        } else {
                            anchored(core)
                        },
                        settings: settings.clone(),
                        spec: anchored(spec),
                        uids: study.uids.as_deref().map(anchored),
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
                    let values = point.iter().map(|(key, text)| {
                        (
                            *key,
                            Some(json!(value_of(text)))
                                .filter(|value| !value.is_array())
                                .unwrap_or(json!(text)),
                        )
                    });
                    let labels =
                        names.into_iter().chain(values).map(|(key, value)| (key.to_owned(), value));
                    jobs.push((hasher.finish(), job, labels.collect()));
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
