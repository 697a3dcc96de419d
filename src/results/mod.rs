//! What the jobs give back. These types are the JSON output too, so fields are only ever added.

/// Declares a result: public, serialisable, and open to new fields.
macro_rules! results {
    ($($(#[$meta:meta])* struct $name:ident { $($(#[$field_meta:meta])* $field:ident: $type:ty,)* })*) => {$(
        $(#[$meta])*
        #[derive(Debug, Clone, Default, PartialEq, serde::Serialize)]
        #[non_exhaustive]
        pub struct $name { $($(#[$field_meta])* pub $field: $type,)* }
    )*};
}

mod bench;
mod channel;
mod experiment;
mod feedback;
mod link;
mod lte;
mod machine;
mod mapping;
mod point;
mod radio;

pub use bench::*;
pub use channel::*;
pub use experiment::*;
pub use feedback::*;
pub use link::*;
pub use lte::*;
pub use machine::*;
pub use mapping::*;
pub use point::*;
pub use radio::*;
