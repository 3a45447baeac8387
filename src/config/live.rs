//! The settings in force, and replacing them while requests run.

use std::{
    path::PathBuf,
    sync::Arc,
    time::{Duration, Instant},
};

use arc_swap::ArcSwap;
use parking_lot::Mutex;

use super::{
    Config, Loaded, PolicyFiles, Problem, Problems,
    inputs::{Inputs, process_environ},
    load::load_from,
    resolved::FixedKeys,
    settings::{Reloadable, Settings},
    truncation::Truncation,
};
use crate::{policy::Policy, telemetry::METRICS};

/// How long a file that has only lost its last lines must stay so before it is loaded, unless a reload is asked for.
const TRUNCATED_FOR: Duration = Duration::from_secs(5);

type Subscriber = Box<dyn Fn(&Arc<Settings>) + Send>;

pub struct LivePolicy {
    source: Source,
    current: ArcSwap<Settings>,
    /// Its lock keeps an older reading from replacing a newer one.
    reloading: Mutex<Reloading>,
}

enum Source {
    /// The deployment file with its policies. It holds the keys as the process started with them.
    Deployment(PathBuf, FixedKeys),
    Policies(PolicyFiles),
}

struct Reloading {
    /// The files as last tried.
    inputs: Arc<Inputs>,
    /// The files that are in force.
    good: Arc<Inputs>,
    /// When the files were last seen to change.
    changed_at: Instant,
    subscribers: Vec<Subscriber>,
}

impl LivePolicy {
    /// It reloads the policies alone.
    pub fn new(files: PolicyFiles, policy: Policy) -> Self {
        Self::of_policies(files, Settings { policy: Arc::new(policy), deployment: Arc::default() })
    }

    /// It reloads the deployment file too, where `config` came from one.
    pub(crate) fn of_config(config: &Config, policy: Policy) -> Self {
        let (resolved, settings) = (&config.file.resolved, Settings::new(config, policy));
        match &resolved.origin {
            Some((path, inputs)) => {
                Self::start(Source::Deployment(path.clone(), resolved.fixed.clone()), Arc::clone(inputs), settings)
            }
            None => Self::of_policies(config.policy_files.clone(), settings),
        }
    }

    fn of_policies(files: PolicyFiles, settings: Settings) -> Self {
        let inputs = Arc::new(Inputs::default());
        // Only to note the files as they are now.
        let _ = files.load_from(&inputs);
        Self::start(Source::Policies(files), inputs, settings)
    }

    fn start(source: Source, inputs: Arc<Inputs>, settings: Settings) -> Self {
        report_in_force(&settings);
        let reloading = Mutex::new(Reloading {
            good: Arc::clone(&inputs),
            inputs,
            changed_at: Instant::now(),
            subscribers: Vec::new(),
        });
        Self { source, current: ArcSwap::from_pointee(settings), reloading }
    }

    /// A request keeps the policy that it started under.
    pub fn get(&self) -> Arc<Policy> {
        Arc::clone(&self.current.load().policy)
    }

    pub(crate) fn settings(&self) -> Arc<Settings> {
        self.current.load_full()
    }

    /// Has `apply` called with the settings in force, now and at each reload, before that reload counts as done.
    pub(crate) fn subscribe(&self, apply: impl Fn(&Arc<Settings>) + Send + 'static) {
        let mut reloading = self.reloading.lock();
        apply(&self.current.load());
        reloading.subscribers.push(Box::new(apply));
    }

    /// Puts the files in force, or keeps the last good settings if they have any problem. It blocks on the disk.
    pub fn reload(&self) -> Result<Arc<Policy>, Problems> {
        let mut reloading = self.reloading.lock();
        reloading.inputs = Arc::new(reloading.inputs.again());
        let loaded = self
            .load(&reloading.inputs)
            .and_then(|settings| refuse_truncated_files(settings, &reloading))
            .map(Arc::new);
        METRICS.reloads.with_label_values(&[if loaded.is_ok() { "ok" } else { "failed" }]).inc();
        match &loaded {
            Ok(settings) => {
                reloading.good = Arc::clone(&reloading.inputs);
                reloading.subscribers.iter().for_each(|apply| apply(settings));
                self.current.store(Arc::clone(settings));
                report_in_force(settings);
                tracing::info!(routes = settings.policy.routes.len(), "the policies were reloaded");
            }
            Err(problems) => {
                METRICS.last_reload_successful.set(0);
                tracing::error!(%problems, "the policies were not reloaded; the last good ones stay in force");
            }
        }
        loaded.map(|settings| Arc::clone(&settings.policy))
    }

    fn load(&self, inputs: &Arc<Inputs>) -> Result<Settings, Problems> {
        let before = &self.current.load().deployment;
        match &self.source {
            Source::Policies(files) => {
                Ok(Settings { policy: Arc::new(files.load_from(inputs)?), deployment: Arc::clone(before) })
            }
            Source::Deployment(path, at_start) => {
                let Loaded { config, policy } = load_from(path, inputs, &process_environ)?;
                let mut deployment = Reloadable::of(&config);
                deployment.needs_restart = at_start.differences(&config.file.resolved.fixed);
                // A listener that started with TLS goes on speaking it.
                deployment.public_certificate = deployment.public_certificate.or(before.public_certificate.clone());
                deployment.admin_certificate = deployment.admin_certificate.or(before.admin_certificate.clone());
                Ok(Settings { policy: Arc::new(policy), deployment: Arc::new(deployment) })
            }
        }
    }

    /// Reloads if the files differ from the last try and are still as `seen` at the last call, so that a save in
    /// progress is not taken for a whole file. It blocks on the disk.
    pub fn reload_if_changed(&self, seen: &mut String) {
        let mut reloading = self.reloading.lock();
        let now = reloading.inputs.changed();
        if now.as_ref() != Some(seen) {
            (*seen, reloading.changed_at) = (now.unwrap_or_else(|| "unchanged".to_owned()), Instant::now());
            return;
        }
        let truncated = reloading.good.read_again().truncated_since(&reloading.good);
        if reloading.changed_at.elapsed() >= TRUNCATED_FOR
            || !truncated.iter().any(|(_, how)| *how == Truncation::AfterLine)
        {
            drop(reloading);
            let _ = self.reload();
        }
    }
}

fn refuse_truncated_files(settings: Settings, reloading: &Reloading) -> Result<Settings, Problems> {
    let (mut problems, has_routes) = (Problems::default(), !settings.policy.routes.is_empty());
    for (path, truncation) in reloading.inputs.truncated_since(&reloading.good) {
        problems.extend(truncation.problem(has_routes).map(|cause| Problem::in_file(path.display(), cause)));
    }
    if problems.is_empty() { Ok(settings) } else { Err(problems) }
}

fn report_in_force(Settings { policy, deployment }: &Settings) {
    METRICS.last_reload_successful.set(1);
    METRICS.shadowed_ceiling_routes.set(policy.shadowed_ceilings().count().try_into().unwrap_or(i64::MAX));
    for route in policy.shadowed_ceilings() {
        tracing::warn!(route = &*route.label, "shadow mode: this route's ceilings are counted but not enforced");
    }
    policy.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    for key in &deployment.needs_restart {
        tracing::warn!(key, "`{key}` has changed, and takes effect only after a restart");
    }
}
