//! Finding out whether nodes are linear in some of their inputs or draws.

use std::collections::{BTreeMap, HashMap};

use super::{Binary, Graph, Id, Op, Unary};

/// `offset` + Σ slope × variable, where neither the offset nor the slopes depend on a variable.
#[derive(Debug, Clone)]
pub struct Affine {
    pub offset: Id,
    pub slopes: BTreeMap<Id, Id>,
}

impl Affine {
    fn fixed(offset: Id) -> Self {
        Self { offset, slopes: BTreeMap::new() }
    }

    pub fn slope(&self, variable: Id) -> Id {
        self.slopes.get(&variable).copied().unwrap_or(Id::ZERO)
    }
}

impl Graph {
    /// Each root as a linear function of the nodes that are variables, or else the first node that
    /// is none.
    pub fn affine(
        &mut self,
        roots: &[Id],
        is_variable: impl Fn(Op) -> bool,
    ) -> Result<Vec<Affine>, Id> {
        let mut forms: HashMap<Id, Affine> = HashMap::new();
        for id in self.reachable(roots) {
            let op = self[id].op;
            let operands = self[id].operands.clone();
            if is_variable(op) {
                forms.insert(id, Affine { offset: Id::ZERO, slopes: [(id, Id::ONE)].into() });
                continue;
            }
            let depends: Vec<bool> = operands.iter().map(|id| forms.contains_key(id)).collect();
            if !depends.contains(&true) {
                continue;
            }
            // The operands that act as coefficients or as conditions, and not as terms.
            let shared = match (op, &depends[..]) {
                (Op::Unary(Unary::Negate) | Op::Binary(Binary::Add | Binary::Subtract), _) => None,
                (Op::Binary(Binary::Multiply) | Op::Select | Op::Index, [false, ..]) => Some(0),
                (Op::Binary(Binary::Multiply | Binary::Divide) | Op::Require(_), [_, false]) => {
                    Some(1)
                }
                _ => return Err(id),
            };
            let own = |&id: &Id| forms.get(&id).cloned().unwrap_or_else(|| Affine::fixed(id));
            let parts: Vec<Affine> = operands.iter().map(own).collect();
            let mut combine = |term: &dyn Fn(&Affine) -> Id| {
                let mut terms: Vec<Id> = parts.iter().map(term).collect();
                let is_zero = |(at, &term): (usize, &Id)| term == Id::ZERO || Some(at) == shared;
                if terms.iter().enumerate().all(is_zero) {
                    return Id::ZERO;
                }
                shared.into_iter().for_each(|at| terms[at] = operands[at]);
                self.apply(op, &terms)
            };
            let mut form = Affine::fixed(combine(&|part| part.offset));
            for &variable in parts.iter().flat_map(|part| part.slopes.keys()) {
                form.slopes
                    .entry(variable)
                    .or_insert_with(|| combine(&|part| part.slope(variable)));
            }
            forms.insert(id, form);
        }
        Ok(roots
            .iter()
            .map(|&id| forms.get(&id).cloned().unwrap_or_else(|| Affine::fixed(id)))
            .collect())
    }
}
