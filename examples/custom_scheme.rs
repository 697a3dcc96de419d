//! Adds a mapping scheme from outside the crate, and sends data over it.
//!
//! `cargo run --release --example custom_scheme`

use gridwave::{Canvas, Cell, Flowgraph, Request, Result, Scheme, SchemeOption};

const LANES: usize = 5;

/// `lane:i` is a fifth of the band, and moves on by `step` fifths in each symbol.
struct Staircase;

impl Scheme for Staircase {
    fn name(&self) -> &'static str {
        "staircase"
    }

    fn resource_kinds(&self) -> &'static [&'static str] {
        &["lane"]
    }

    fn options(&self) -> &'static [SchemeOption] {
        const { &[SchemeOption::new("step")] }
    }

    fn assign(&self, cell: &Cell, requests: &[Request], canvas: &mut Canvas) -> Result<()> {
        let step = cell.options().number("step")?.unwrap_or(1);
        let width = cell.data_subcarriers() / LANES;
        for request in requests {
            for lane in request.resource().indices(LANES).map_err(canvas.blame(request))? {
                for symbol in 0..cell.data_symbols() {
                    let first = (lane + step * symbol) % LANES * width;
                    canvas.claim(request, symbol, first..first + width)?;
                }
            }
        }
        Ok(())
    }
}

// The receiver is told none of this. It hears the scheme's name, its option and the users' lanes.
const FLOWGRAPH: &str = r#"
    cell = { scheme = "staircase", step = 2 }
    user = [{ resources = "lane:0-1", mcs = "16qam-1/2" }, { resources = "lane:3" }]
    channel = { snr_db = 12, cfo_hz = 5e3 }
    [rx]
"#;

fn main() -> Result<()> {
    let mut flowgraph = Flowgraph::from_toml(FLOWGRAPH)?;
    flowgraph
        .add_scheme(Staircase)?
        .send_payload(&b"Hello over a staircase!\n"[..])
        .receive_payload(std::io::stdout());
    let report = flowgraph.run()?;
    for user in report.rx.iter().flat_map(|rx| &rx.users) {
        println!("user {}: {} of {} blocks", user.id, user.blocks_ok, user.blocks);
    }
    assert!(report.is_success());
    Ok(())
}
