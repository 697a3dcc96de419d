//! The product as its users meet it: through the program and the public library.

mod air;
mod captures;
mod diagnosis;
mod errors;
mod files;
mod link;
mod lte;
mod pipeline;
mod receiver;
mod schemes;
mod support;
