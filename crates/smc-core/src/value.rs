//! States and observations as rows of numbers.

/// A state or an observation.
///
/// Any `Clone + Send + Sync` type becomes one with an empty `impl Value for MyState {}`. The
/// methods expose numbers: coordinates are what the command summarises, and a type that can be
/// rebuilt from them can be read from a file and moved by the Gaussian proposals.
pub trait Value: Clone + Send + Sync + 'static {
    /// The number of coordinates.
    fn dimension(&self) -> usize {
        0
    }

    /// The coordinate at `index`; NaN if there is none.
    fn coordinate(&self, index: usize) -> f64 {
        let _ = index;
        f64::NAN
    }

    /// All the coordinates in turn.
    fn coordinates(&self) -> impl Iterator<Item = f64> {
        (0..self.dimension()).map(|index| self.coordinate(index))
    }

    /// The value with these coordinates, if there is one.
    fn from_coordinates(coordinates: &[f64]) -> Option<Self> {
        let _ = coordinates;
        None
    }

    /// The dimension that every value of the type has, if they share one.
    const DIMENSION: Option<usize> = None;

    /// The memory that the value owns outside itself.
    fn heap_bytes(&self) -> usize {
        0
    }
}

macro_rules! scalar_values {
    ($($type:ty: $to:expr, $from:expr;)*) => {$(
        impl Value for $type {
            const DIMENSION: Option<usize> = Some(1);

            fn dimension(&self) -> usize {
                1
            }

            #[inline(always)]
            fn coordinate(&self, index: usize) -> f64 {
                if index == 0 { $to(*self) } else { f64::NAN }
            }

            #[inline(always)]
            fn from_coordinates(coordinates: &[f64]) -> Option<Self> {
                let &[number] = coordinates else { return None };
                $from(number)
            }
        }
    )*};
}

scalar_values! {
    f64: |x| x, Some;
    u64: |x| x as f64, |x: f64| Some(x as u64).filter(|&whole| whole as f64 == x);
    i64: |x| x as f64, |x: f64| Some(x as i64).filter(|&whole| whole as f64 == x);
    usize: |x| x as f64, |x: f64| Some(x as usize).filter(|&whole| whole as f64 == x);
    bool: f64::from, |x: f64| (x == 0.0 || x == 1.0).then_some(x == 1.0);
}

/// The coordinate at `index` of values laid end to end.
#[inline(always)]
fn element_coordinate<T: Value>(elements: &[T], index: usize) -> f64 {
    let width = T::DIMENSION.or(elements.first().map(T::dimension)).unwrap_or(1).max(1);
    elements.get(index / width).map_or(f64::NAN, |element| element.coordinate(index % width))
}

impl<T: Value, const N: usize> Value for [T; N] {
    const DIMENSION: Option<usize> = match T::DIMENSION {
        Some(each) => Some(N * each),
        None => None,
    };

    fn dimension(&self) -> usize {
        self.iter().map(T::dimension).sum()
    }

    #[inline(always)]
    fn coordinate(&self, index: usize) -> f64 {
        element_coordinate(self, index)
    }

    #[inline]
    fn from_coordinates(coordinates: &[f64]) -> Option<Self> {
        let width =
            coordinates.len().checked_div(N).filter(|width| width * N == coordinates.len())?;
        let element = |index: usize| T::from_coordinates(&coordinates[index * width..][..width]);
        let first = element(0)?;
        let mut elements: Self = std::array::from_fn(|_| first.clone());
        for (index, slot) in elements.iter_mut().enumerate().skip(1) {
            *slot = element(index)?;
        }
        Some(elements)
    }

    fn heap_bytes(&self) -> usize {
        self.iter().map(T::heap_bytes).sum()
    }
}

impl<T: Value> Value for Vec<T> {
    fn dimension(&self) -> usize {
        self.iter().map(T::dimension).sum()
    }

    #[inline]
    fn coordinate(&self, index: usize) -> f64 {
        element_coordinate(self, index)
    }

    fn from_coordinates(coordinates: &[f64]) -> Option<Self> {
        coordinates.chunks(T::DIMENSION?.max(1)).map(T::from_coordinates).collect()
    }

    fn heap_bytes(&self) -> usize {
        // The allocator keeps about two words of its own for each vector.
        16 + self.iter().map(|element| size_of::<T>() + element.heap_bytes()).sum::<usize>()
    }
}

impl<A: Value, B: Value> Value for (A, B) {
    const DIMENSION: Option<usize> = match (A::DIMENSION, B::DIMENSION) {
        (Some(a), Some(b)) => Some(a + b),
        _ => None,
    };

    fn dimension(&self) -> usize {
        self.0.dimension() + self.1.dimension()
    }

    #[inline]
    fn coordinate(&self, index: usize) -> f64 {
        index
            .checked_sub(self.0.dimension())
            .map_or_else(|| self.0.coordinate(index), |index| self.1.coordinate(index))
    }

    #[inline]
    fn from_coordinates(coordinates: &[f64]) -> Option<Self> {
        let middle = A::DIMENSION.or_else(|| coordinates.len().checked_sub(B::DIMENSION?))?;
        let (first, second) = coordinates.split_at_checked(middle)?;
        Some((A::from_coordinates(first)?, B::from_coordinates(second)?))
    }

    fn heap_bytes(&self) -> usize {
        self.0.heap_bytes() + self.1.heap_bytes()
    }
}
