//! Draws a subframe in a terminal or as SVG. Frequency runs to the right and is folded into
//! bands, so that every bin stays visible at any bandwidth.

use super::escape;
use crate::air::signalling::Role;
use crate::results::{GridReport, Place};

type Rgb = [u8; 3];

const USER_MARKS: &[u8] = b"0123456789abcdefghijklmnopqrstuvwxyz";
/// Users are light and control channels dark, so that the two never look alike.
const USER_COLOURS: [Rgb; 10] = [
    [86, 180, 233],
    [255, 170, 60],
    [110, 205, 130],
    [245, 140, 190],
    [240, 228, 66],
    [180, 155, 240],
    [90, 220, 215],
    [250, 120, 105],
    [195, 165, 125],
    [190, 230, 120],
];
const PAGE_WIDTH: usize = 1130;
const LEFT: usize = 60;
const ROW_HEIGHT: usize = 12;
const LEGEND_COLUMNS: usize = 3;

struct Entry {
    mark: char,
    colour: Rgb,
    label: String,
}

fn user_colour(index: usize) -> Rgb {
    // Each further ten users are paler or deeper.
    let shade = [1.0, 0.5, 1.3, 0.75][index / USER_COLOURS.len() % 4];
    USER_COLOURS[index % USER_COLOURS.len()]
        .map(|part| (255.0 - f32::from(255 - part) * shade) as u8)
}

fn control_style(role: Role) -> (char, Rgb) {
    match role {
        Role::Preamble => ('=', [70, 70, 110]),
        Role::Mib => ('M', [120, 30, 90]),
        Role::System | Role::SystemAndPaging => ('S', [135, 135, 135]),
        Role::Indicator => ('P', [0, 115, 50]),
        Role::Grants => ('G', [200, 0, 25]),
        Role::InBandGrants => ('L', [20, 50, 200]),
        Role::Acks => ('H', [150, 0, 170]),
        Role::Pilots => ('|', [20, 20, 20]),
    }
}

/// The legend, and each bin's entry in it.
fn paint(view: &GridReport) -> (Vec<Entry>, Vec<Vec<usize>>) {
    let mut layers: Vec<(Entry, Vec<Place>)> = Vec::new();
    for (index, user) in view.users.iter().enumerate() {
        let resources = if user.resources.len() > 30 {
            format!("{}…", &user.resources[..user.resources.floor_char_boundary(29)])
        } else {
            user.resources.clone()
        };
        let label = format!(
            "user {}: {} bins, {}",
            user.id,
            user.bin_count,
            if resources.is_empty() { "not scheduled" } else { &resources }
        );
        layers.push((
            Entry {
                mark: USER_MARKS[index % USER_MARKS.len()].into(),
                colour: user_colour(index),
                label,
            },
            user.bins.clone(),
        ));
    }
    let (mark, colour) = control_style(Role::Pilots);
    layers.push((
        Entry { mark, colour, label: format!("pilots: {} bins", view.pilots.len()) },
        view.pilots.clone(),
    ));
    for alike in view.control.chunk_by(|a, b| a.role == b.role) {
        let (bins, bits): (Vec<Place>, f64) = (
            alike.iter().flat_map(|entry| entry.bins.clone()).collect(),
            alike.iter().map(|entry| entry.bits).sum(),
        );
        let count = if alike.len() > 1 { format!(" ×{}", alike.len()) } else { String::new() };
        let (mark, colour) = control_style(alike[0].role);
        layers.push((
            Entry {
                mark,
                colour,
                label: format!("{}{count}: {} bins, {bits:.0} bits", alike[0].name, bins.len()),
            },
            bins,
        ));
    }
    layers.push((
        Entry {
            mark: '.',
            colour: [246, 246, 246],
            label: format!("unused: {} bins", view.unused_bins),
        },
        Vec::new(),
    ));
    let mut owners = vec![vec![layers.len() - 1; view.subcarriers]; view.symbols];
    for (index, (_, bins)) in layers.iter().enumerate() {
        bins.iter().for_each(|&[symbol, subcarrier]| owners[symbol][subcarrier] = index);
    }
    (layers.into_iter().map(|layer| layer.0).collect(), owners)
}

fn title(view: &GridReport) -> String {
    format!(
        "{}, {} MHz, cell {}, subframe {}",
        view.cell.scheme, view.cell.bandwidth_mhz, view.cell.id, view.subframe
    )
}

fn overhead(view: &GridReport) -> String {
    let overhead = &view.overhead;
    format!(
        "Control overhead: {:.0} bits in {} bins, {:.1}% of the subframe",
        overhead.bits, overhead.bins, overhead.percent
    )
}

/// Each bin is a character, so the picture reads without colour too.
pub fn terminal(view: &GridReport, columns: usize, coloured: bool) -> String {
    let (legend, owners) = paint(view);
    let styled = |entry: &Entry, count: usize| {
        let [r, g, b] = entry.colour;
        let text = entry.mark.to_string().repeat(count);
        let ink = if u32::from(r) + u32::from(g) + u32::from(b) > 410 { 30 } else { 97 };
        if coloured { format!("\x1b[{ink};48;2;{r};{g};{b}m{text}\x1b[0m") } else { text }
    };
    let band = (columns.saturating_sub(3) / 75).max(1) * 75;
    let mut text = format!("{} (symbols down, subcarriers across)\n", title(view));
    for start in (0..view.subcarriers).step_by(band) {
        let end = (start + band).min(view.subcarriers);
        text += &format!(
            "  {}\n",
            (start..end)
                .step_by(15)
                .map(|tick| format!("{tick:<15}"))
                .collect::<String>()
                .trim_end()
        );
        for (symbol, row) in owners.iter().enumerate() {
            let runs = row[start..end]
                .chunk_by(|a, b| a == b)
                .map(|run| styled(&legend[run[0]], run.len()));
            text += &format!("{symbol} {}\n", runs.collect::<String>());
        }
    }
    text += "\n";
    text.extend(legend.iter().map(|entry| format!("{} {}\n", styled(entry, 2), entry.label)));
    text + &overhead(view)
}

pub fn svg(view: &GridReport) -> String {
    let (legend, owners) = paint(view);
    let band = view.subcarriers.min(150);
    let bin_width = 1050 / band;
    let band_height = view.symbols * ROW_HEIGHT + 30;
    let legend_top = 62 + view.subcarriers / band * band_height;
    let height = legend_top + legend.len().div_ceil(LEGEND_COLUMNS) * 20 + 30;
    let text = |x: usize, y: usize, style: &str, text: &str| {
        format!("<text x=\"{x}\" y=\"{y}\"{style}>{}</text>\n", escape(text))
    };
    let mut paths = vec![String::new(); legend.len()];
    let mut labels = String::new();
    for start in (0..view.subcarriers).step_by(band) {
        let top = 72 + start / band * band_height;
        for tick in (0..band).step_by(15) {
            labels += &text(
                LEFT + tick * bin_width,
                top - 4,
                " font-size=\"11\"",
                &(start + tick).to_string(),
            );
        }
        for (symbol, row) in owners.iter().enumerate() {
            let mut x = LEFT;
            let y = top + symbol * ROW_HEIGHT;
            labels += &text(LEFT - 14, y + 10, " font-size=\"10\"", &symbol.to_string());
            for run in row[start..start + band].chunk_by(|a, b| a == b) {
                let width = run.len() * bin_width;
                paths[run[0]] += &format!("M{x} {y}h{width}v{}h-{width}z", ROW_HEIGHT - 1);
                x += width;
            }
        }
    }
    let mut svg = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {PAGE_WIDTH} {height}\" width=\"{PAGE_WIDTH}\" height=\"{height}\" font-family=\"sans-serif\" font-size=\"13\">\n<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n"
    );
    svg += &text(LEFT, 24, " font-size=\"17\" font-weight=\"bold\"", &title(view));
    svg += &text(
        LEFT,
        44,
        " fill=\"#555\"",
        "Subcarriers run to the right and continue in the next band; symbols run down.",
    );
    for (index, (Entry { colour: [r, g, b], label, .. }, path)) in
        legend.iter().zip(paths).enumerate()
    {
        let x = LEFT + index % LEGEND_COLUMNS * 355;
        let y = legend_top + index / LEGEND_COLUMNS * 20;
        svg += &format!(
            "<path fill=\"rgb({r},{g},{b})\" d=\"{path}M{x} {y}h14v14h-14z\"><title>{}</title></path>\n",
            escape(label)
        );
        svg += &text(x + 20, y + 12, "", label);
    }
    svg + &labels + &text(LEFT, height - 12, "", &overhead(view)) + "</svg>\n"
}
