//! A look-ahead from weighted mini-buckets (Dechter and Rish, 2003; Liu and Ihler, 2011).
//!
//! Variables are summed out from the last to the first. Where a sum would need too large a table,
//! its factors are split into groups that are summed apart. Each result, a message, bounds what the
//! later variables add. It is multiplied in as soon as its variables are drawn, and divided out
//! again at the variable that sent it, so it twists the targets on the way and leaves Z alone. A
//! bound is zero only where the truth is, so no configuration is lost.

use std::sync::Arc;

use rayon::prelude::*;

use crate::table::{Table, entries};

type Scope = Vec<(usize, usize)>;

/// The entries of a product that are worked on at a time.
const PIECE: f64 = 32_768.0;

/// The tables of a graph, each in the bucket of its latest variable.
pub(crate) struct Buckets<'a> {
    /// Each variable's place in the order.
    pub places: &'a [usize],
    pub tables: Vec<Vec<Arc<Table>>>,
}

/// A message, and the place of the variable that sent it.
pub(crate) struct Message {
    pub sender: usize,
    pub table: Arc<Table>,
}

impl Buckets<'_> {
    /// The union, with the latest variable first.
    fn union(&self, a: &[(usize, usize)], b: &[(usize, usize)]) -> Scope {
        let mut scope = [a, b].concat();
        scope.sort_unstable_by_key(|part| std::cmp::Reverse(self.places[part.0]));
        scope.dedup();
        scope
    }

    /// Groups scopes, the largest first, each with the group that it enlarges least within the limit.
    fn groups(&self, scopes: &[&[(usize, usize)]], limit: f64) -> Vec<(Scope, Vec<usize>)> {
        let mut order = (0..scopes.len()).collect::<Vec<_>>();
        let mut groups = Vec::<(Scope, Vec<usize>)>::new();
        order.sort_by(|&a, &b| entries(scopes[b]).total_cmp(&entries(scopes[a])));
        for index in order {
            let merged =
                groups.iter_mut().map(|group| (self.union(&group.0, scopes[index]), group));
            let fitting =
                merged.filter(|(union, group)| entries(union) <= limit.max(entries(&group.0)));
            match fitting.min_by(|a, b| {
                (entries(&a.0) / entries(&a.1.0)).total_cmp(&(entries(&b.0) / entries(&b.1.0)))
            }) {
                Some((union, group)) => (group.0, _) = (union, group.1.push(index)),
                None => groups.push((self.union(scopes[index], &[]), vec![index])),
            }
        }
        groups
    }

    /// The entries that elimination under this limit would pass over.
    pub fn work(&self, limit: f64) -> f64 {
        let scopes =
            |tables: &Vec<Arc<Table>>| tables.iter().map(|table| table.scope.clone()).collect();
        let mut scopes = self.tables.iter().map(scopes).collect::<Vec<Vec<Scope>>>();
        let mut work = 0.0;
        while let Some(bucket) = scopes.pop() {
            let groups = self.groups(&bucket.iter().map(Vec::as_slice).collect::<Vec<_>>(), limit);
            for (scope, _) in &groups {
                work += entries(scope) * if groups.len() > 1 { 2.0 } else { 1.0 };
                scope
                    .get(1)
                    .iter()
                    .for_each(|next| scopes[self.places[next.0]].push(scope[1..].to_vec()));
            }
        }
        work
    }

    /// The product of tables. Small ones come first, while the product is still small too.
    fn product<'t>(&self, tables: impl Iterator<Item = &'t Table>) -> Table {
        tables.fold(Table::filled(Vec::new(), 0.0), |product, table| {
            let scope = self.union(&product.scope, &table.scope);
            let mut product = if scope == product.scope {
                product
            } else {
                let mut wider = Table::filled(scope, 0.0);
                wider.multiply(&product);
                wider
            };
            product.multiply(table);
            product
        })
    }

    /// The product of tables over `scope`, summed over its first variable. It is made in pieces that
    /// stay in the cache, so the product itself is never held whole.
    fn sum_out(&self, scope: &[(usize, usize)], tables: &[&Table]) -> Table {
        let cut = (1..scope.len())
            .find(|&cut| entries(&scope[cut..]) * scope[0].1 as f64 <= PIECE)
            .unwrap_or(scope.len());
        let mut message = Table::filled(scope[1..].to_vec(), 0.0);
        message.logs.par_chunks_mut(entries(&scope[cut..]) as usize).enumerate().for_each(
            |(mut index, piece)| {
                let digit = |&(variable, size): &(usize, usize)| {
                    let value = index % size;
                    index /= size;
                    (variable, value)
                };
                let values: Vec<_> = scope[1..cut].iter().rev().map(digit).collect();
                let mut parts: Vec<Table> =
                    tables.iter().map(|table| table.given(&values)).collect();
                parts.sort_by_key(|part| part.logs.len());
                piece.copy_from_slice(
                    &self.product(parts.iter()).summed_to(scope[cut..].to_vec(), 1.0).logs,
                );
            },
        );
        message
    }

    /// All the messages, and whether no bucket had to be split, which makes them exact.
    pub fn eliminate(mut self, limit: f64) -> (Vec<Message>, bool) {
        let mut messages = Vec::new();
        let mut exact = true;
        while let Some(bucket) = self.tables.pop() {
            let groups = self
                .groups(&bucket.iter().map(|table| &table.scope[..]).collect::<Vec<_>>(), limit);
            let members = |indices: &[usize]| {
                indices.iter().rev().map(|&index| &*bucket[index]).collect::<Vec<_>>()
            };
            let sums: Vec<Table> = match &groups[..] {
                [] => Vec::new(),
                [(scope, indices)] => vec![self.sum_out(scope, &members(indices))],
                _ => {
                    exact = false;
                    let mut products: Vec<Table> = groups
                        .par_iter()
                        .map(|group| self.product(members(&group.1).into_iter()))
                        .collect();
                    agree(&mut products);
                    let sum = |product: Table| {
                        product.summed_to(product.scope[1..].to_vec(), groups.len() as f64)
                    };
                    products.into_par_iter().map(sum).collect()
                }
            };
            for table in sums.into_iter().map(Arc::new) {
                if let Some(next) = table.scope.first() {
                    self.tables[self.places[next.0]].push(table.clone());
                }
                messages.push(Message { sender: self.tables.len(), table });
            }
        }
        (messages, exact)
    }
}

/// Moves mass among the groups, keeping their product, until they agree on the variables that they
/// all share. That tightens the bound.
fn agree(products: &mut [Table]) {
    let mut shared = products[0].scope.clone();
    shared.retain(|part| products.iter().all(|product| product.scope.contains(part)));
    let count = products.len() as f64;
    let margins: Vec<Table> =
        products.par_iter().map(|product| product.summed_to(shared.clone(), count)).collect();
    let mut mean = Table::filled(shared, 0.0);
    margins.iter().for_each(|margin| mean.multiply(margin));
    for (product, mut margin) in products.iter_mut().zip(margins) {
        for (own, sum) in margin.logs.iter_mut().zip(&mean.logs) {
            *own = if sum.is_finite() { sum / count - *own } else { f64::NEG_INFINITY };
        }
        product.multiply(&margin);
    }
}
