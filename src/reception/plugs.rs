//! What a program gives a receiver where a flowgraph file would name a file.

use std::io::{self, Write};
use std::sync::{Arc, Mutex};

use super::live::LiveView;
use crate::rx::RxSubframe;
use crate::stage::lock;

/// Is shown each subframe in which the cell was heard.
pub type Inspector = Arc<Mutex<dyn FnMut(&RxSubframe) + Send>>;

/// Clones share the program's objects, so that a job can be run again on a wider radio.
#[derive(Clone, Default)]
pub struct RxPlugs {
    payload_sink: Option<SharedWriter>,
    pub inspector: Option<Inspector>,
    pub live: Option<Arc<LiveView>>,
    /// Whether the samples pass through a program's own stages, which cannot run twice.
    pub has_stages: bool,
}

impl RxPlugs {
    pub fn set_payload_sink(&mut self, sink: impl Write + Send + 'static) {
        self.payload_sink = Some(SharedWriter(Arc::new(Mutex::new(sink))));
    }

    pub fn payload_sink(&self) -> Option<Box<dyn Write + Send>> {
        self.payload_sink.clone().map(|sink| Box::new(sink) as Box<dyn Write + Send>)
    }
}

#[derive(Clone)]
struct SharedWriter(Arc<Mutex<dyn Write + Send>>);

impl Write for SharedWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        lock(&self.0).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        lock(&self.0).flush()
    }
}
