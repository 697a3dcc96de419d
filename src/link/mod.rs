//! What rides on transport blocks, and what decides who is sent one.

pub mod file;
pub mod scheduler;
