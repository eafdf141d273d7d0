//! How a feature's cells get their names. `schema.rs` declares the cells themselves.

use super::Feature;

/// One set of a feature's cells, as a struct with a field for each.
pub trait Cells: Copy {
    /// What a cell holds: an f64 on the host, a value on a kernel's tape, or the cell's own position in the record.
    type Number: Copy;

    const FEATURE: Feature;

    /// Makes the set from the number at each offset from its first cell.
    fn from_offsets(number_at: impl FnMut(usize) -> Self::Number) -> Self;

    /// Passes on each cell's offset and number, in the order of the record.
    fn for_each(self, visit: impl FnMut(usize, Self::Number));
}

/// Declares a struct of cells, as `struct Name of Feature { field: storage, ... }`. The order of the fields is their order
/// in the record. `Name::DECLARED` lists their names and storage for the feature's `Schema`.
macro_rules! cells {
    (
        $(#[$about:meta])*
        struct $name:ident of $feature:ident {
            $($(#[$about_field:meta])* $field:ident: $storage:expr,)+
        }
    ) => {
        $(#[$about])*
        #[derive(Debug, Clone, Copy, Default, PartialEq)]
        pub struct $name<T = f64> {
            $($(#[$about_field])* pub $field: T,)+
        }

        impl $name {
            const DECLARED: &[DeclaredCell] = &[$(DeclaredCell { name: stringify!($field), storage: $storage }),+];
        }

        impl<T: Copy> Cells for $name<T> {
            type Number = T;

            const FEATURE: Feature = Feature::$feature;

            #[inline]
            fn from_offsets(number_at: impl FnMut(usize) -> T) -> Self {
                let [$($field),+] = std::array::from_fn(number_at);
                Self { $($field),+ }
            }

            #[inline]
            fn for_each(self, mut visit: impl FnMut(usize, T)) {
                for (offset, number) in [$(self.$field),+].into_iter().enumerate() {
                    visit(offset, number);
                }
            }
        }
    };
}
pub(super) use cells;
