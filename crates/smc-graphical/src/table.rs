//! Log-valued tables over discrete variables, and their products and sums.

use smc_core::math::{exp, ln, vectorised};

/// The last variable of the scope changes fastest.
#[derive(Debug, Clone)]
pub(crate) struct Table {
    /// Each variable, with its number of values.
    pub scope: Vec<(usize, usize)>,
    pub logs: Vec<f64>,
}

/// The number of entries, as a float because it may be astronomical.
pub(crate) fn entries(scope: &[(usize, usize)]) -> f64 {
    scope.iter().map(|&(_, size)| size as f64).product()
}

impl Table {
    pub fn filled(scope: Vec<(usize, usize)>, value: f64) -> Self {
        Self { logs: vec![value; entries(&scope) as usize], scope }
    }

    /// How far apart the entries for neighbouring values of a variable are; 0 if it is not in the scope.
    pub fn stride(&self, variable: usize) -> usize {
        let place = self.scope.iter().position(|&(own, _)| own == variable);
        place.map_or(0, |place| entries(&self.scope[place + 1..]) as usize)
    }

    /// Walks the entries of a table over `scope` in runs. For each run, `visit` gets its range, and
    /// the matching entries of this table as a start and offsets from it.
    fn align(
        &self,
        scope: &[(usize, usize)],
        mut visit: impl FnMut(std::ops::Range<usize>, usize, &[usize]),
    ) {
        let offsets = |part: &[(usize, usize)]| {
            part.iter().fold(vec![0], |offsets, &(variable, size)| {
                let stride = self.stride(variable);
                offsets
                    .iter()
                    .flat_map(|offset| (0..size).map(move |value| offset + value * stride))
                    .collect::<Vec<usize>>()
            })
        };
        let middle = (0..scope.len())
            .find(|&place| entries(&scope[place..]) <= 1024.0)
            .unwrap_or(scope.len().saturating_sub(1));
        let inner = offsets(&scope[middle..]);
        for (run, start) in offsets(&scope[..middle]).into_iter().enumerate() {
            visit(run * inner.len()..(run + 1) * inner.len(), start, &inner);
        }
    }

    /// Multiplies by a table whose variables are among this one's.
    pub fn multiply(&mut self, other: &Self) {
        self.multiply_from(other, 0);
    }

    /// The same, for the part of `other` that starts at this entry.
    fn multiply_from(&mut self, other: &Self, first: usize) {
        other.align(&self.scope, |run, start, offsets| {
            let source = &other.logs[first + start..];
            self.logs[run]
                .iter_mut()
                .zip(offsets)
                .for_each(|(log, &offset)| *log += source[offset]);
        });
    }

    /// Strikes out the values that have no positive entry among the `possible` values of the other
    /// variables, and says whether there were any.
    pub fn rule_out(&self, possible: &mut [Vec<bool>]) -> bool {
        let strides: Vec<_> = self.scope.iter().map(|part| self.stride(part.0)).collect();
        let mut supported: Vec<_> = self.scope.iter().map(|part| vec![false; part.1]).collect();
        for entry in (0..self.logs.len()).filter(|&entry| self.logs[entry] > f64::NEG_INFINITY) {
            let values = self.scope.iter().zip(&strides);
            let values =
                values.map(|(&(variable, size), stride)| (variable, entry / stride % size));
            if values.clone().all(|(variable, value)| possible[variable][value]) {
                supported.iter_mut().zip(values).for_each(|(own, (_, value))| own[value] = true);
            }
        }
        let mut changed = false;
        for (&(variable, _), own) in self.scope.iter().zip(supported) {
            changed |= possible[variable] != own;
            possible[variable] = own;
        }
        changed
    }

    /// The table of the other variables when these have these values.
    pub fn given(&self, values: &[(usize, usize)]) -> Self {
        let free = |part: &(usize, usize)| values.iter().all(|given| given.0 != part.0);
        let mut rest = Self::filled(self.scope.iter().copied().filter(free).collect(), 0.0);
        rest.multiply_from(
            self,
            values.iter().map(|&(variable, value)| value * self.stride(variable)).sum(),
        );
        rest
    }

    /// Over the variables outside `scope`, the sum of the entries to this `power`, and then its root.
    pub fn summed_to(&self, scope: Vec<(usize, usize)>, power: f64) -> Self {
        let mut peaks = Self::filled(scope.clone(), f64::MIN);
        let mut sums = vec![0.0; entries(&scope) as usize];
        let mut terms = Vec::new();
        let shape = Self { scope, logs: Vec::new() };
        shape.align(&self.scope, |run, start, offsets| {
            for (&log, &offset) in self.logs[run].iter().zip(offsets) {
                let peak = &mut peaks.logs[start + offset];
                *peak = if log > *peak { log } else { *peak };
            }
        });
        shape.align(&self.scope, |run, start, offsets| {
            terms.clear();
            terms.extend(
                self.logs[run]
                    .iter()
                    .zip(offsets)
                    .map(|(log, &offset)| log - peaks.logs[start + offset]),
            );
            vectorised(
                &mut terms[..],
                #[inline(always)]
                |terms| {
                    for term in terms {
                        *term = exp(power * *term);
                    }
                },
            );
            terms.iter().zip(offsets).for_each(|(term, &offset)| sums[start + offset] += term);
        });
        vectorised(
            &mut peaks.logs[..],
            #[inline(always)]
            |peaks| {
                for (peak, &sum) in peaks.iter_mut().zip(&sums) {
                    *peak += ln(sum) / power;
                }
            },
        );
        peaks
    }
}
