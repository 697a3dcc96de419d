//! The files that people bring. Each is built here, byte by byte, around one known signal.

use serde_json::{Value, json};

use crate::air::Dice;
use crate::support::*;

/// One frame, as I and Q values in turn.
pub fn parts(folder: &Folder) -> Vec<f32> {
    bytemuck::cast_slice(&folder.transmit("--bandwidth 1.25 --frames 1 --mcs 64qam-3/4")).to_vec()
}

pub fn encode(parts: &[f32], datatype: &str) -> Vec<u8> {
    let bytes = |x: f32| match datatype.split('_').next().unwrap() {
        "cf32" => x.to_le_bytes().to_vec(),
        "cf64" => f64::from(x).to_le_bytes().to_vec(),
        "ci32" => ((x * 2e9) as i32).to_le_bytes().to_vec(),
        "ci24" => ((x * 2e9) as i32).to_le_bytes()[1..].to_vec(),
        "ci16" => ((x * 32767.0) as i16).to_le_bytes().to_vec(),
        "ci8" => vec![(x * 127.0).round() as i8 as u8],
        "cu32" => (((f64::from(x) + 1.0) * 2_147_483_648.0) as u32).to_le_bytes().to_vec(),
        "cu16" => (((x + 1.0) * 32768.0) as u16).to_le_bytes().to_vec(),
        _ => vec![(x * 127.0 + 127.4).round() as u8],
    };
    parts
        .iter()
        .flat_map(|&x| {
            if datatype.ends_with("_be") { bytes(x).into_iter().rev().collect() } else { bytes(x) }
        })
        .collect()
}

#[track_caller]
pub fn assert_decodes(folder: &Folder, arguments: &str) -> Value {
    let report = folder.json(&format!("rx {arguments}"));
    assert_eq!(
        (&report["users"][0]["blocks_ok"], &report["input"]["duration_s"]),
        (&json!(20), &json!(0.01)),
        "{arguments}: {report}"
    );
    report
}

pub fn metadata(datatype: &str) -> Value {
    json!({ "global": { "core:datatype": datatype, "core:sample_rate": 1_920_000, "core:version": "1.2.0", "mine:note": [1] }, "captures": [{ "core:sample_start": 0, "core:frequency": 9.15e8 }] })
}

pub fn chunk(tag: &str, size: u32, body: &[u8]) -> Vec<u8> {
    [tag.as_bytes(), &size.to_le_bytes(), body, &[0][..body.len() % 2]].concat()
}

pub fn wav(
    magic: &str,
    (code, bits, rate): (u16, u16, u32),
    extra: &[u8],
    size: u32,
    data: &[u8],
) -> Vec<u8> {
    let format = [
        &code.to_le_bytes()[..],
        &2u16.to_le_bytes(),
        &rate.to_le_bytes(),
        &[0; 6],
        &bits.to_le_bytes(),
    ]
    .concat();
    [
        chunk(magic, 0, b"WAVE"),
        extra.to_vec(),
        chunk("fmt ", 16, &format),
        chunk("data", size, data),
    ]
    .concat()
}

pub fn tar(entries: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in entries {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, *bytes).unwrap();
    }
    archive.into_inner().unwrap()
}

#[test]
fn raw_files_are_read_by_their_names_or_by_trying() {
    let folder = Folder::new();
    let parts = parts(&folder);
    for (name, datatype, flags) in [
        ("a.cfile", "cf32", "--rate 1.92M"),
        ("a_1.92Msps.FC64", "cf64", ""),
        ("a.c32", "ci32", "--rate 1920000"),
        ("usrp_samples.dat", "ci16", "--rate 1.92e6"),
        ("gqrx_20260101_101010_915000000_1920000_fc.raw", "cf32", ""),
        ("a.uc8", "cu8", "--rate 1.92MHz"),
    ] {
        folder.write(name, encode(&parts, datatype));
        assert_eq!(assert_decodes(&folder, &format!("{name} {flags}"))["warnings"], json!([]));
    }
    for (datatype, format) in [
        ("cf32", "cf32"),
        ("cf64", "cf64"),
        ("ci32", "cs32"),
        ("ci16", "cs16"),
        ("ci8", "cs8"),
        ("cu8", "cu8"),
    ] {
        folder.write("unnamed", encode(&parts, datatype));
        let report = assert_decodes(&folder, "unnamed");
        assert_eq!(
            (&report["input"]["format"], &report["warnings"][0]["code"]),
            (&json!(format), &json!("guessed"))
        );
    }
}

#[test]
fn sigmf_is_read_in_every_type_and_by_any_of_its_names() {
    let folder = Folder::new();
    let parts = parts(&folder);
    let wide = ["cf32", "cf64", "ci32", "ci16", "cu32", "cu16"]
        .into_iter()
        .flat_map(|name| [format!("{name}_le"), format!("{name}_be")]);
    for (datatype, name) in wide
        .chain(["ci8".into(), "cu8".into()])
        .zip(["v1.2.sigmf-meta", "v1.2.sigmf-data", "v1.2"].iter().cycle())
    {
        folder.write("v1.2.sigmf-meta", metadata(&datatype).to_string());
        folder.write("v1.2.sigmf-data", encode(&parts, &datatype));
        assert_eq!(assert_decodes(&folder, name)["input"]["frequency_hz"], 9.15e8);
    }
}

#[test]
fn sigmf_headers_channels_datasets_and_archives_are_honoured() {
    let folder = Folder::new();
    let data = encode(&parts(&folder), "ci16");
    let both: Vec<u8> = data.chunks(4).flat_map(|sample| [&[7; 4], sample].concat()).collect();
    let mut meta = metadata("ci16_le");
    meta["global"].as_object_mut().unwrap().extend(
        [
            ("core:num_channels", json!(2)),
            ("core:dataset", json!("two.dat")),
            ("core:trailing_bytes", json!(801)),
        ]
        .map(|(key, value)| (key.to_owned(), value)),
    );
    meta["captures"] = json!([{ "core:sample_start": 0, "core:header_bytes": 3 }, { "core:sample_start": 5000, "core:header_bytes": 101, "core:global_index": 5060 }]);
    folder.write("two.sigmf-meta", meta.to_string());
    folder.write(
        "two.dat",
        [&[1; 3], &both[..40_000], &[2; 101], &both[40_000..], &[3; 801]].concat(),
    );
    for name in ["two.sigmf-meta", "two.dat"] {
        assert!(
            assert_decodes(&folder, &format!("{name} --channel 1"))["warnings"][0]["message"]
                .as_str()
                .unwrap()
                .contains("60 lost samples")
        );
    }
    let meta = metadata("ci16_le").to_string();
    let long = format!("{}/r", "deep/".repeat(40));
    folder.write(
        "a.sigmf",
        tar(&[
            (&format!("{long}.sigmf-data"), &data),
            ("._r.sigmf-meta", b"junk"),
            (&format!("{long}.sigmf-meta"), meta.as_bytes()),
        ]),
    );
    assert_decodes(&folder, "a.sigmf");
}

#[test]
fn wav_is_read_as_sdr_programs_write_it() {
    let folder = Folder::new();
    let parts = parts(&folder);
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    let binary = [&[1; 32][..], &433_000_000u32.to_le_bytes()].concat();
    let xml = utf16("<?xml version=\"1.0\"?><D RadioCenterFreq=\"433000000\"/>");
    for (datatype, format, extra) in [
        ("cu8", (1, 8), chunk("auxi", 36, &binary)),
        ("ci16", (1, 16), chunk("auxi", xml.len() as u32, &xml)),
        ("ci24", (1, 24), chunk("JUNK", 3, b"odd")),
        ("ci32", (1, 32), Vec::new()),
        ("cf32", (3, 32), Vec::new()),
        ("cf64", (3, 64), Vec::new()),
    ] {
        let data = encode(&parts, datatype);
        let name = if extra.starts_with(b"auxi") { "a.wav" } else { "baseband_433000000Hz_1.wav" };
        let format = (format.0, format.1, 1_920_000);
        let size = data.len() as u32;
        let ds64 = chunk(
            "ds64",
            28,
            &[[0; 8], u64::from(size).to_le_bytes(), [0; 8], [0; 8]].concat()[..28],
        );
        let list = chunk("LIST", 400, &[9; 400]);
        for file in [
            [wav("RIFF", format, &extra, size, &data), list.clone()].concat(),
            wav("RIFF", format, &extra, 0, &data),
            wav("RIFF", format, &extra, 1000, &data),
            [wav("RF64", format, &[ds64, extra.clone()].concat(), u32::MAX, &data), list].concat(),
        ] {
            folder.write(name, file);
            assert_eq!(assert_decodes(&folder, name)["input"]["frequency_hz"], 433e6);
        }
    }
    // A killed hackrf_transfer leaves the sizes and the rate at zero.
    let killed = wav("RIFF", (1, 8, 0), &[], 0, &encode(&parts, "cu8"));
    folder.pipe("rx -", &killed).expect(0, &["cu8 at 1.92 Msps shows a cell"]);
}

#[test]
fn files_saved_on_windows_work() {
    let folder = Folder::new();
    folder.write("w.sigmf-data", encode(&parts(&folder), "ci8"));
    let forms: [fn(&str) -> Vec<u8>; 4] = [
        |text| format!("\u{feff}{text}").into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    for save in forms {
        folder.write("w.sigmf-meta", save(&format!("{:#}", metadata("ci8")).replace('\n', "\r\n")));
        folder.write("w.toml", save("# 2 µs\r\n[rx]\r\ninput = 'w'\r\n"));
        assert_eq!(folder.json("run w.toml")["rx"]["users"][0]["blocks_ok"], 20);
    }
}

#[test]
#[ignore = "needs GRIDWAVE_PYTHON"]
fn what_tx_writes_is_read_back_and_passes_the_sigmf_package() {
    let folder = Folder::new();
    let first = &parts(&folder)[..2];
    let tx = "tx --bandwidth 1.25 --frames 1 --mcs 64qam-3/4 --frequency 915M";
    for format in ["cu8", "cs16", "cs32", "cf32"] {
        folder.json(&format!("{tx} --format {format} --output a.wav"));
        assert_eq!(assert_decodes(&folder, "a.wav")["warnings"], json!([]));
    }
    for format in ["", "--format cf64", "--format cs16", "--format cs8", "--format cu8"] {
        folder.json(&format!("{tx} {format} --output a.sigmf-data"));
        let seen = &folder.python("tests/read_with_python.py", &["a.sigmf-meta"])[0];
        assert_eq!((&seen["shape"], &seen["rate"]), (&json!([19_200]), &json!(1.92e6)));
        assert_near(&seen["power"], 10f64.powf(-1.5), 0.001);
        (0..2).for_each(|part| assert_near(&seen["first"][part], first[part].into(), 0.01));
    }
}

#[test]
fn hostile_metadata_is_refused_with_its_cause() {
    let folder = Folder::new();
    folder.write("h.sigmf-data", [0; 64]);
    let with = |key: &str, value: Value| {
        let mut meta = metadata("ci8");
        meta["global"][key] = value;
        meta.to_string()
    };
    for (text, phrase) in [
        ("[".repeat(100_000), "recursion limit"),
        (" ".repeat(9 << 20), "limit of 8 MiB"),
        (with("core:datatype", json!("rf32_le")), "no complex type"),
        (with("core:dataset", json!("../secret")), "same folder"),
        (with("core:num_channels", json!(1e12)), "1 to 256"),
        (with("core:sample_rate", json!("fast")), "must be a number"),
        (with("core:sample_rate", json!(1e300)), "--rate"),
        (with("core:trailing_bytes", json!(1e15)), "empty"),
    ] {
        folder.write("h.sigmf-meta", text);
        folder.run("rx h").expect(2, &[phrase]);
    }
    folder.write("many.sigmf", tar(&vec![("x", &b""[..]); 10_001]));
    folder.run("rx many.sigmf").expect(2, &["10000 entries"]);
}

/// Mutates valid files at random. `GRIDWAVE_FUZZ_ROUNDS` makes it a long search.
#[test]
fn damaged_files_never_panic_and_every_refusal_has_a_message() {
    let folder = Folder::new();
    let mut dice = Dice(11);
    let data = dice.bytes(600);
    let meta = metadata("ci16_le")
        .to_string()
        .replace("\"mine:note\":[1]", "\"core:num_channels\":2,\"core:offset\":0");
    folder.write("f.sigmf-data", &data);
    let flowgraph = "tx.frames=1\ncell={bandwidth=1.25,scheme='dvrb',shift=3,pool=[0,2],hopping='both'}\nuser=[{schedule=['dvrb:10','lvrb:1']}]\nchannel={snr_db=9,model='etu'}";
    let seeds = [
        ("f.sigmf-meta", meta.clone().into_bytes()),
        ("f.wav", wav("RF64", (1, 16, 2_000_000), &[chunk("ds64", 28, &[1; 28]), chunk("auxi", 40, &[2; 40])].concat(), 80, &data[..80])),
        ("f.sigmf", tar(&[("r.sigmf-meta", meta.as_bytes()), ("r.sigmf-data", &data)])),
        ("f.toml", flowgraph.into()),
        ("f.toml", "tx.frames=1\ncell={bandwidth=2.5,scheme='drch-lrch',group=4,dhich=2,sequence=[1,2]}\nuser=[{resources='lrch:1:0:1+drch:34:2-3'}]".into()),
    ];
    let rounds =
        std::env::var("GRIDWAVE_FUZZ_ROUNDS").map_or(300, |rounds| rounds.parse().unwrap());
    for (name, seed) in seeds.iter().cycle().take(rounds) {
        let mut bytes = seed.clone();
        for _ in 0..=dice.below(3) {
            let digits: Vec<usize> =
                (0..bytes.len()).filter(|&i| bytes[i].is_ascii_digit() && i > 12).collect();
            let at = dice.below(bytes.len());
            let digit = digits.get(dice.below(digits.len())).copied().unwrap_or(0);
            match dice.below(6) {
                0 => bytes[at] = dice.below(256) as u8,
                1 => bytes.truncate(at + 1),
                2 => bytes[at] = 0xff,
                3 => drop(bytes.splice(
                    digit..digit,
                    ["65535", "4294967295", "9223372036854775807"][dice.below(3)].bytes(),
                )),
                _ => bytes[digit] = b'0' + dice.below(10) as u8,
            }
        }
        folder.write(name, &bytes);
        let run = || {
            let is_flowgraph = name.ends_with(".toml");
            let mut flowgraph = if is_flowgraph {
                gridwave::Flowgraph::from_file(folder.path(name))?
            } else {
                gridwave::Flowgraph::new()
            };
            if is_flowgraph {
                flowgraph.set("tx.frames", "1")?.set("rx.cfo_range", "0")?
            } else {
                flowgraph
                    .set("rx.input", folder.path(name).to_str().unwrap())?
                    .set("rx.cfo_range", "0")?
            };
            flowgraph.set("threads", "1")?;
            flowgraph.run()
        };
        let refusal = run().err();
        assert!(
            refusal
                .as_ref()
                .is_none_or(|error| error.kind() != gridwave::ErrorKind::Stage
                    && error.to_string().len() > 15),
            "{refusal:?}: {}",
            String::from_utf8_lossy(&bytes)
        );
    }
}
