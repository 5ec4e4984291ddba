//! Work on long matrices, shared among threads.

use rayon::prelude::*;

/// Shorter work is not worth waking a thread for.
const PIECE: usize = 1 << 15;

/// What is done to a piece of two slices, given the index at which it starts.
type Work<'a, A, B> = &'a (dyn Fn(usize, &mut [A], &mut [B]) + Sync);

/// Works through two slices of one length, in step.
pub(crate) fn in_pieces<A: Send, B: Send>(first: &mut [A], second: &mut [B], work: Work<A, B>) {
    if first.len() <= PIECE {
        return work(0, first, second);
    }
    let pieces = first.par_chunks_mut(PIECE).zip(second.par_chunks_mut(PIECE));
    pieces.enumerate().for_each(|(index, (first, second))| work(index * PIECE, first, second));
}
