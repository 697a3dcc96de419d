//! The frame of a self-contained page. Its policy forbids scripts and all fetching.

use super::escape;

const STYLE: &str = "body{font:15px/1.45 sans-serif;color:#1a1a1a;background:#fff;max-width:1160px;margin:1.5em auto;padding:0 1em}\
h1{font-size:1.5em;overflow-wrap:anywhere}h2{font-size:1.15em;margin-top:1.6em}\
table{border-collapse:collapse}td,th{padding:.2em .7em;border-bottom:1px solid #ddd;text-align:left}\
.wide{overflow-x:auto}pre{background:#f5f5f5;padding:1em;overflow-x:auto}figure{display:inline-block;margin:0;vertical-align:top;max-width:100%}\
.good,.warning{padding:.6em 1em;margin:.5em 0;border-left:5px solid #009e73;background:#eefaf5;overflow-wrap:anywhere}\
.warning{border-color:#d55e00;background:#fff4ea}";

pub fn page(title: &str, body: &str) -> String {
    let title = escape(title);
    format!(
        "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n\
         <title>{title}</title><style>{STYLE}</style></head>\n<body><h1>{title}</h1>\n{body}\n\
         <p><small>gridwave {}</small></p></body></html>\n",
        env!("CARGO_PKG_VERSION")
    )
}

/// `tag` may carry attributes of our own.
pub fn element(tag: &str, text: &str) -> String {
    format!("<{tag}>{}</{}>\n", escape(text), tag.split(' ').next().unwrap_or(tag))
}

pub fn figure(svg: &str) -> String {
    format!("<figure class=\"wide\">{svg}</figure>\n")
}

pub fn table(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let header: String = header.iter().map(|cell| element("th", cell)).collect();
    let rows = rows.into_iter().map(|row| {
        format!("<tr>{}</tr>", row.iter().map(|cell| element("td", cell)).collect::<String>())
    });
    format!(
        "<div class=\"wide\"><table><tr>{header}</tr>{}</table></div>\n",
        rows.collect::<String>()
    )
}
