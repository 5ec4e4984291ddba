//! Work on long matrices, shared among threads.

use rayon::prelude::*;

/// A piece's length for cheap work on each entry: less is not worth waking a thread for.
pub(crate) const PIECE: usize = 1 << 15;

/// What is done to a piece of two slices, given the index at which it starts.
type Work<'a, A, B, R> = &'a (dyn Fn(usize, &mut [A], &mut [B]) -> R + Sync);

/// Works through two equally long slices in pieces of this `length`, and returns each piece's result.
pub(crate) fn in_pieces<A: Send, B: Send, R: Send>(
    length: usize,
    first: &mut [A],
    second: &mut [B],
    work: Work<A, B, R>,
) -> Vec<R> {
    if first.len() <= length {
        return vec![work(0, first, second)];
    }
    let pieces = first.par_chunks_mut(length).zip(second.par_chunks_mut(length));
    pieces.enumerate().map(|(index, (first, second))| work(index * length, first, second)).collect()
}
