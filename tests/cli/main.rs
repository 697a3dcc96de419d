//! The product as its users meet it: through the program and the public library.

mod air;
mod antennas;
mod bench;
mod captures;
mod causes;
mod cells;
#[cfg(all(feature = "soapy", unix))]
mod check;
mod diagnosis;
mod dirty_air;
#[cfg(all(feature = "soapy", unix))]
mod drivers;
mod errors;
mod files;
mod forms;
mod installed;
#[cfg(all(feature = "soapy", unix))]
mod levels;
mod library;
mod link;
mod live;
mod lte;
mod lte_recordings;
mod network;
mod outputs;
mod packets;
mod payloads;
mod perfect_channel;
mod pipeline;
#[cfg(all(feature = "soapy", unix))]
mod radios;
mod receiver;
mod running;
mod scheduler;
mod schemes;
mod segments;
mod sim;
mod sim_results;
mod sounding;
mod spectrum;
mod support;
#[cfg(all(feature = "soapy", unix))]
mod sweep;
mod table;
#[cfg(all(feature = "soapy", unix))]
mod two_cells;
mod wide_search;
mod zmq;
