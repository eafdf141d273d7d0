//! What a pipeline's threads measure together: how long each stage is busy, and how much of the run is done.

use std::{
    sync::{Mutex, MutexGuard, PoisonError},
    time::Instant,
};

/// A meter holds only numbers, which a thread that panicked cannot have left in disorder.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The time for which any thread of a stage is at work. Where two work at once, that counts once.
#[derive(Default)]
pub struct BusyTime(Mutex<Activity>);

#[derive(Default)]
struct Activity {
    threads_at_work: u32,
    /// Since when any thread has been at work without a break.
    since: Option<Instant>,
    /// The seconds of work before that.
    earlier_seconds: f64,
}

impl BusyTime {
    /// Does `work`, and counts its time.
    pub fn count<T>(&self, work: impl FnOnce() -> T) -> T {
        self.begin();
        let result = work();
        self.end();
        result
    }

    fn begin(&self) {
        let mut activity = lock(&self.0);
        activity.threads_at_work += 1;
        activity.since.get_or_insert_with(Instant::now);
    }

    fn end(&self) {
        let mut activity = lock(&self.0);
        activity.threads_at_work -= 1;
        if activity.threads_at_work == 0
            && let Some(since) = activity.since.take()
        {
            activity.earlier_seconds += since.elapsed().as_secs_f64();
        }
    }

    pub fn seconds(&self) -> f64 {
        lock(&self.0).earlier_seconds
    }
}

/// The share of a run's members that is done.
pub struct ProgressMeter {
    members: u64,
    done: Mutex<Done>,
}

struct Done {
    /// The members of the jobs that are done.
    members: u64,
    /// For each integrator, how many members' worth of its present job is done.
    under_way: Vec<f64>,
}

impl ProgressMeter {
    /// For a run of this many `members`, of which some were `done` before it was resumed.
    pub fn new(members: u64, done: u64, integrators: usize) -> Self {
        Self { members, done: Mutex::new(Done { members: done, under_way: vec![0.0; integrators] }) }
    }

    /// Takes note that an integrator's job has this many members' worth of work behind it. Returns the run's share.
    pub fn update_job(&self, integrator: usize, members_worth: f64) -> f64 {
        let mut done = lock(&self.done);
        done.under_way[integrator] = members_worth;
        self.share(&done)
    }

    /// Takes note that an integrator has finished a job of this many members. Returns the run's share.
    pub fn finish_job(&self, integrator: usize, members: usize) -> f64 {
        let mut done = lock(&self.done);
        done.members += members as u64;
        done.under_way[integrator] = 0.0;
        self.share(&done)
    }

    fn share(&self, done: &Done) -> f64 {
        (done.members as f64 + done.under_way.iter().sum::<f64>()) / self.members as f64
    }
}
