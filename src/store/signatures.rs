//! Checking many signatures on all cores. Each core runs the format's own check on its share.

use lazaret_format::{Authentic, DecodeError, Entry, Statement};
use rayon::prelude::*;

use super::digests::hash_each;

/// Below this, giving a core a share costs more than it saves.
const SHARE_SIGNATURES_MIN: usize = 256;

/// How many of `count` signatures each core checks. `None` if they are too few to share out.
fn share_of(count: usize) -> Option<usize> {
    (count >= 2 * SHARE_SIGNATURES_MIN)
        .then(|| count.div_ceil(rayon::current_num_threads()).max(SHARE_SIGNATURES_MIN))
}

/// Gives what [`Statement::authenticate`] does.
pub(crate) fn authenticate_statements(statements: Vec<Statement>) -> Vec<Option<Authentic<Statement>>> {
    match share_of(statements.len()) {
        Some(share) => {
            statements.into_par_iter().chunks(share).flat_map_iter(Statement::authenticate).collect()
        }
        None => Statement::authenticate(statements),
    }
}

/// Gives what [`Entry::authenticate`] does.
pub(crate) fn authenticate_entries<B: AsRef<[u8]> + Sync>(
    encoded: &[B],
) -> Vec<Result<Authentic<Entry>, DecodeError>> {
    match share_of(encoded.len()) {
        Some(share) => encoded.par_chunks(share).flat_map_iter(authenticate_here).collect(),
        None => authenticate_here(encoded),
    }
}

/// The same, on this core alone.
pub(crate) fn authenticate_here<B: AsRef<[u8]>>(encoded: &[B]) -> Vec<Result<Authentic<Entry>, DecodeError>> {
    Entry::authenticate_hashing(encoded, hash_each)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::histories::{World, noted};

    #[test]
    fn shares_give_the_verdicts_of_one_batch_in_its_order() {
        let mut world = World::new();
        for serial in 0..2 * SHARE_SIGNATURES_MIN as u32 + 50 {
            world.say("node", noted(serial));
        }
        let mut encoded: Vec<_> = world.kept.0.iter().map(|entry| entry.bytes().to_vec()).collect();
        let forged = [3, 300, encoded.len() - 1];
        for index in forged {
            // The signature lies before the finding's one byte and the state root.
            *encoded[index].iter_mut().nth_back(32 + 1 + 40).unwrap() ^= 1;
        }
        let statements: Vec<_> =
            encoded.iter().map(|bytes| Entry::decode(bytes).unwrap().statement().clone()).collect();
        let shared = authenticate_statements(statements.clone());
        assert_eq!(shared.len(), statements.len());
        for (index, (found, statement)) in shared.iter().zip(&statements).enumerate() {
            assert_eq!(found.as_deref(), Some(statement).filter(|_| !forged.contains(&index)));
        }

        encoded[7].truncate(60);
        let opened = |entries: Vec<Result<Authentic<Entry>, DecodeError>>| {
            entries.into_iter().map(|entry| entry.map(Authentic::into_inner)).collect::<Vec<_>>()
        };
        let shared = opened(authenticate_entries(&encoded));
        assert_eq!(shared.iter().filter(|entry| entry.is_err()).count(), forged.len() + 1);
        assert!(shared == opened(Entry::authenticate(&encoded)));
    }
}
