//! What a program gives a transmitter where a flowgraph file would name a file.

use std::io::Read;
use std::sync::Arc;

use crate::io::SampleSink;
use crate::reception::LiveView;
use crate::tx::AckSource;

#[derive(Default)]
pub struct TxPlugs {
    pub payload: Option<Box<dyn Read + Send>>,
    pub sink: Option<Box<dyn SampleSink>>,
    pub acks: Option<AckSource>,
    pub live: Option<Arc<LiveView>>,
}
