//! A program waits while its modules are rewritten, so other processors help.

use std::sync::mpsc;
use std::thread;

/// Small enough that the results in flight stay in the processor's cache.
const BATCH: usize = 32;
/// With more, the thread that takes the results is the limit.
const MOST_WORKERS: usize = 4;
const FEWEST_BATCHES: usize = 8;

/// Gives `take` the result of `work` for each item, in order, until it fails. Each thread has its own
/// `state`. Where no thread can be started, this one does the work.
pub fn map_in_order<T: Sync, S, R: Send, E>(
    items: &[T],
    state: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, &T) -> R + Sync,
    mut take: impl FnMut(R) -> Result<(), E>,
) -> Result<(), E> {
    let processors = || thread::available_parallelism().map_or(1, usize::from);
    let count = if items.len() < FEWEST_BATCHES * BATCH { 1 } else { processors().min(MOST_WORKERS) };
    let (state, work) = (&state, &work);
    thread::scope(|scope| {
        let start = |first: usize| {
            let (sender, receiver) = mpsc::sync_channel::<Vec<R>>(2);
            let worker = move || {
                let mut state = state();
                let mut batches = items.chunks(BATCH).skip(first).step_by(count);
                batches.all(|batch| sender.send(batch.iter().map(|item| work(&mut state, item)).collect()).is_ok())
            };
            (count > 1 && thread::Builder::new().spawn_scoped(scope, worker).is_ok()).then_some(receiver)
        };
        let (workers, mut own): (Vec<_>, _) = ((0..count).map(start).collect(), state());
        for (batch, worker) in items.chunks(BATCH).zip(workers.iter().cycle()) {
            match worker.as_ref().and_then(|results| results.recv().ok()) {
                Some(results) => results.into_iter().try_for_each(&mut take)?,
                None => batch.iter().try_for_each(|item| take(work(&mut own, item)))?,
            }
        }
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_come_in_order_until_the_first_failure() {
        for (len, fails_at) in [(0, 9), (40, 99), (5000, 9999), (5000, 777)] {
            let (items, mut taken): (Vec<usize>, _) = ((0..len).collect(), Vec::new());
            let take = |result| (result != 2 * fails_at).then(|| taken.push(result)).ok_or(result);
            let outcome = map_in_order(&items, || 2, |factor, item| *factor * item, take);
            assert_eq!(outcome.is_err(), fails_at < len);
            assert!(taken.into_iter().eq((0..len.min(fails_at)).map(|item| 2 * item)));
        }
    }
}
