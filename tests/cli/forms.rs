//! Arrays, text, recorders' own forms and compression. Other programs wrote those in `tests/data`.

use std::io::Write;
use std::path::Path;

use gridwave::{Capture, Complex32, ErrorKind};

use crate::air::Dice;
use crate::files::{assert_decodes, chunk, encode, metadata, parts, tar, wav};
use crate::support::*;

fn ramp() -> Vec<Complex32> {
    (0..200).map(|n| Complex32::new((n % 100 - 50) as f32, (n % 7) as f32) / 128.0).collect()
}

fn data(name: &str) -> Vec<u8> {
    std::fs::read(project(&format!("tests/data/forms/{name}"))).unwrap()
}

/// In order, and without the detached pair.
fn data_names() -> Vec<String> {
    let entries = std::fs::read_dir(project("tests/data/forms")).unwrap();
    let mut names: Vec<_> =
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.retain(|name| !name.contains("detached"));
    names.sort();
    names
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    ruzstd::encoding::compress_to_vec(bytes, ruzstd::encoding::CompressionLevel::Fastest)
}

fn sdriq(bits: u32, samples: &[u8]) -> Vec<u8> {
    let header = [
        &1_920_000u32.to_le_bytes()[..],
        &5_800_000_000u64.to_le_bytes(),
        &[1; 8],
        &bits.to_le_bytes(),
        &[0; 4],
    ]
    .concat();
    let crc = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(&header);
    [&header, &crc.to_le_bytes()[..], samples].concat()
}

fn ziq(is_packed: bool, bits: u8, samples: &[u8]) -> Vec<u8> {
    [
        b"ZIQ_",
        &[is_packed.into(), bits][..],
        &1_920_000u64.to_le_bytes(),
        &2u64.to_le_bytes(),
        b"{}",
        samples,
    ]
    .concat()
}

fn read_all(path: &Path) -> gridwave::Result<(Vec<Complex32>, Capture)> {
    let mut capture = Capture::open(path)?;
    let mut all = Vec::new();
    let mut samples = Vec::new();
    while capture.read(&mut samples)? {
        all.extend(&samples);
    }
    Ok((all, capture))
}

/// The samples and the warnings of a file with this name after a rate.
fn read(
    folder: &Folder,
    name: &str,
    bytes: impl AsRef<[u8]>,
) -> gridwave::Result<(Vec<Complex32>, String)> {
    let name = format!("1.92Msps-{name}");
    folder.write(&name, bytes);
    let (samples, capture) = read_all(&folder.path(&name))?;
    Ok((samples, capture.warnings().iter().map(|warning| warning.message.as_str()).collect()))
}

#[test]
fn what_other_programs_wrote_gives_the_known_samples_also_packed_or_piped() {
    let folder = Folder::new();
    for name in data_names() {
        let bytes = data(&name);
        let has_channels = name.contains("two-channel");
        if !has_channels {
            let (samples, warnings) = read(&folder, &name, &bytes).unwrap();
            assert!(
                samples == ramp() && (warnings.is_empty() || name.contains("gnu")),
                "{name}: {warnings}"
            );
        }
        if !name.starts_with("ramp") {
            for packed in [gzip(&bytes), zstd(&bytes), bytes] {
                let line = format!(
                    "rx - --rate 1.92M --channel {} --record out --force",
                    u8::from(has_channels)
                );
                folder.pipe(&line, &packed).expect(1, &["no cell"]);
                assert!(
                    folder.read("out.sigmf-data") == bytemuck::cast_slice::<_, u8>(&ramp()),
                    "{name}"
                );
            }
        }
    }
}

#[test]
fn files_give_their_own_rate_and_frequency() {
    for (name, frequency_hz) in [
        ("gnu-radio-inline.dat", Some(915e6)),
        ("gnu-radio-detached.dat", Some(915e6)),
        ("gnu-radio-detached.dat.hdr", Some(915e6)),
        ("octave-v7.mat", Some(915e6)),
        ("octave-v6.mat", None),
        ("scipy.mat", None),
        ("scipy-v4.mat", None),
        ("two-vectors.mat", None),
    ] {
        let (samples, capture) =
            read_all(project(&format!("tests/data/forms/{name}")).as_ref()).unwrap();
        assert!(samples == ramp(), "{name}");
        assert_eq!(
            (capture.rate_hz().round(), capture.report().frequency_hz),
            (1.92e6, frequency_hz)
        );
        if let [retune, gaps] = capture.warnings() {
            assert!(
                retune.message.contains("916 MHz")
                    && gaps
                        .message
                        .contains("30 lost samples in 1 places, the first at sample 150"),
                "{gaps:?}"
            );
        } else {
            assert!(capture.warnings().is_empty() && name.ends_with(".mat"));
        }
    }
}

#[test]
fn recorders_own_forms_and_packed_files_decode() {
    let folder = Folder::new();
    let parts = parts(&folder);
    let [floats, shorts, bytes] = ["cf32", "ci16", "ci8"].map(|datatype| encode(&parts, datatype));
    let wide: Vec<u8> = parts.iter().flat_map(|part| ((part * 8e6) as i32).to_le_bytes()).collect();
    let meta = metadata("ci16_le").to_string();
    let auxi =
        chunk("auxi", 36, &[&[1; 32][..], &(5_800_000_000u64 as u32).to_le_bytes()].concat());
    let (front, back) = shorts.split_at(30_001);
    folder.write("BBD_1.TXT", "center_frequency=915000000\r\nsample_rate=1920000\r\n");
    folder.write("pair.sigmf-meta", &meta);
    for (name, content, form, frequency_hz) in [
        ("a.sdriq", sdriq(16, &shorts), "sdriq", Some(5.8e9)),
        ("renamed", sdriq(24, &wide), "sdriq", Some(5.8e9)),
        ("a.ziq", ziq(false, 8, &bytes), "ziq", None),
        ("a.ziq", ziq(true, 32, &zstd(&floats)), "ziq", None),
        ("BBD_1.C16", shorts.clone(), "portapack", Some(915e6)),
        (
            "a_1.92Msps.cs16.zst",
            [zstd(front), b"\x50\x2a\x4d\x18\x01\0\0\0x".to_vec(), zstd(back)].concat(),
            "raw",
            None,
        ),
        ("a_1.92Msps.cs16.gz", [gzip(front), gzip(back)].concat(), "raw", None),
        ("pair.sigmf-data.zst", zstd(&shorts), "sigmf", Some(915e6)),
        (
            "a.sigmf.gz",
            gzip(&tar(&[("r.sigmf-data", &shorts), ("r.sigmf-meta", meta.as_bytes())])),
            "sigmf",
            Some(915e6),
        ),
        (
            "a_5.8GHz.wav.gz",
            gzip(&wav("RIFF", (1, 16, 1_920_000), &auxi, 0, &shorts)),
            "wav",
            Some(5.8e9),
        ),
    ] {
        folder.write(name, content);
        let report = assert_decodes(&folder, name);
        assert_eq!(
            (report["input"]["form"].as_str(), report["input"]["frequency_hz"].as_f64()),
            (Some(form), frequency_hz)
        );
        assert_eq!(warning_codes(&report), [""; 0], "{name}");
    }
    assert_decodes(&folder, "pair");
    assert_decodes(&folder, "BBD_1.TXT");
    let (samples, _) = read_all(&folder.path("renamed")).unwrap();
    assert!((samples[9].re - parts[18] * 8e6 / 8_388_608.0).abs() < 1e-6);
    folder.run("rx BBD_1.C16 --csv BBD_1.TXT --force").expect(2, &["already uses"]);
}

#[test]
fn a_file_that_was_cut_short_gives_what_it_holds_and_a_damaged_one_an_error() {
    let folder = Folder::new();
    let shorts: Vec<u8> = Dice(4).bytes(600_000).iter().map(|byte| byte % 16).collect();
    let (whole, _) = read(&folder, "a.cs16", &shorts).unwrap();
    for (name, packed) in [("a.cs16.gz", gzip(&shorts)), ("a.cs16.zst", zstd(&shorts))] {
        let (samples, warnings) = read(&folder, name, &packed[..packed.len() * 3 / 4]).unwrap();
        assert!(
            whole.starts_with(&samples) && samples.len() > 90_000 && warnings.contains("cut short"),
            "{name}"
        );
    }
    for name in ["complex.npy", "rows.npy", "octave-v6.mat"] {
        let bytes = data(name);
        let (samples, warnings) = read(&folder, name, &bytes[..bytes.len() - 16]).unwrap();
        assert!(
            ramp().starts_with(&samples) && samples.len() > 190 && warnings.contains("cut short"),
            "{name}"
        );
    }
    for (name, from_end) in [("ramp.cs16.gz", 6), ("ramp.cs16.zst", 2), ("ramp.cs16.xz", 30)] {
        let mut bytes = data(name);
        let at = bytes.len() - from_end;
        bytes[at] ^= 1;
        assert!(read(&folder, name, bytes).unwrap_err().to_string().contains("damaged"), "{name}");
    }
}

/// The ramp, with I and Q put into `line`, and a count for N.
fn text(head: &str, line: &str, show: fn(f32) -> String) -> String {
    let line = |(n, sample): (usize, &Complex32)| {
        line.replace('N', &n.to_string())
            .replace('I', &show(sample.re))
            .replace('Q', &show(sample.im))
    };
    head.to_owned() + &ramp().iter().enumerate().map(line).collect::<String>()
}

#[test]
fn text_is_read_as_spreadsheets_and_scripts_save_it() {
    let folder = Folder::new();
    let point = |value: f32| value.to_string();
    let comma = |value: f32| value.to_string().replace('.', ",");
    let utf16 = |text: String| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    let files: [Vec<u8>; 18] = [
        text("", "I, Q\r\n", point).into(),
        text("\u{feff}I,Q\r\n", "I,Q\r\n", point).into(),
        text("sep=;\nReal;Imag\n", "I;Q;;\n", comma).into(),
        text("", "\"I\",\"Q\"\r", comma).into(),
        utf16(text("\u{feff}", "I\tQ\r\n", comma)),
        utf16(text("", "I,Q\n", point).replace('-', "\u{2212}")),
        text("# a comment\n", "  I   Q\n\n", |value| format!("{value:E}")).into(),
        text("", "I Q\n", comma).into(),
        text(",0,1\n", "N,I,Q\n", point).into(),
        text("Q (V),note,I (V)\n", "Q,7,I\n", point).into(),
        text("label,i,q\n", "a,I,Q\n", point).into(),
        text("Title\n\ni;q\n", "I;Q\n", comma).trim_end().into(),
        text("", "I + Qi\n", point).into(),
        text("", "I+Qi\n", comma).into(),
        text(",x\n", "N,(I+Qj)\n", point).into(),
        [b"\xb5V;\xb5V\n", text("", "I;Q\n", comma).as_bytes(), b";\n\x1a"].concat(),
        text("", "I|Q\n", point).into(),
        text("I,Q,Remarks\n", "I,Q,checked\n", point).replacen("checked", "", 150).into(),
    ];
    for (index, file) in files.iter().enumerate() {
        for name in ["a.csv", "a.dat"] {
            let outcome =
                read(&folder, name, file).unwrap_or_else(|error| panic!("{index}: {error}"));
            assert!(outcome == (ramp(), String::new()), "{index}: {outcome:?}");
        }
    }
    folder
        .write("titled.csv", text("Sample rate (Hz),2400000\nInputCenter,915e6\n", "I,Q\n", point));
    let (_, capture) = read_all(&folder.path("titled.csv")).unwrap();
    assert_eq!((capture.rate_hz(), capture.report().frequency_hz), (2.4e6, Some(915e6)));

    let plain = text("", "I,Q\n", point);
    let grouped = |value: f32| match (value * 12_800.0) as i32 {
        whole if whole.abs() < 1000 => whole.to_string(),
        whole => format!("{},{:03}", whole / 1000, whole.abs() % 1000),
    };
    for (file, phrase) in [
        (text("", "I,Q\n", |value| format!("{value:.4}").replace('.', ",")), "decimal comma"),
        (text("", "I;Q\n", grouped), "thousands"),
        (
            text("I,Q,Remarks\n", "I,Q\n", |value| format!("{value:.4}").replace('.', ",")),
            "decimal comma",
        ),
        (text("", "I\n", point), "they are real"),
        (text("", "N,I\n", point), "they are real"),
        (text("magnitude,phase\n", "I,Q\n", point), "magnitude and phase"),
        (text("", "I;Q\n", point) + "0,5;0,5\n", "both points and commas"),
        (plain.clone() + "0.5,\n0,0\n", "line 201"),
        (plain.clone() + "0.5,#VALUE!\n", "line 201"),
        (plain.repeat(50).replace('\n', ","), "transposing"),
        ("Dear colleague,\nhere is the capture.\n".to_owned(), "not numbers"),
    ] {
        let error = read(&folder, "a.csv", file).unwrap_err().to_string();
        assert!(error.contains(phrase), "{phrase}: {error}");
    }
}

#[test]
#[ignore = "needs GRIDWAVE_PYTHON"]
fn npy_is_written_as_numpy_reads_it() {
    let folder = Folder::new();
    let first = &parts(&folder)[..2];
    for (format, shape) in [("cf32", &[19_200][..]), ("cf64", &[19_200]), ("cs16", &[19_200, 2])] {
        folder.json(&format!(
            "tx --bandwidth 1.25 --frames 1 --mcs 64qam-3/4 --format {format} --output a.npy"
        ));
        assert_eq!(assert_decodes(&folder, "a.npy --rate 1.92M")["input"]["form"], "npy");
        let seen = &folder.python("tests/read_with_python.py", &["a.npy"])[0];
        assert_eq!(seen["shape"], serde_json::json!(shape));
        let scale = if format == "cs16" { 32_768.0 } else { 1.0 };
        assert_near(&seen["first"][0], scale * f64::from(first[0]), 1e-4 * scale);
    }
    folder.run("tx --output a.cs16.gz").expect(2, &["read but not written"]);
    // Release 0.1 wrote raw floats under any name.
    folder.write("old.npy", encode(&parts(&folder), "cf32"));
    assert!(warning_codes(&assert_decodes(&folder, "old.npy")).contains(&"capture"));
}

#[test]
fn other_containers_and_files_beyond_a_limit_are_refused_by_name() {
    let folder = Folder::new();
    let noise = Dice(5).bytes(4000);
    let with = |magic: &[u8]| [magic, &noise].concat();
    let packets = (0..8u32)
        .flat_map(|count| [&(0x1000_0065 | count << 16).to_be_bytes(), &noise[..400]].concat());
    let real =
        String::from_utf8_lossy(&data("columns.npy")[10..128]).replace("(200, 2)", "(400,)  ");
    let variables =
        [&data("octave-v6.mat")[..128], &data("octave-v6.mat")[128..192].repeat(10_001)].concat();
    let mut wide_xz = data("ramp.cs16.xz");
    let header_end = 12 + 4 * usize::from(wide_xz[12]);
    let dictionary = 14 + wide_xz[12..].windows(2).position(|pair| pair == [0x21, 1]).unwrap();
    wide_xz[dictionary] = 38;
    let crc = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(&wide_xz[12..header_end]);
    wide_xz[header_end..header_end + 4].copy_from_slice(&crc.to_le_bytes());
    for (name, content, phrase) in [
        ("a.tmp", with(b"BLUEEEEIEEEI"), "MIDAS Blue"),
        (
            "a.iq.tar",
            tar(&[("a.xml", b"<RS_IQ_TAR_FileFormat/>"), ("a.complex.1ch.float32", &noise)]),
            ".iq.tar archive",
        ),
        ("a.bin", packets.collect(), "VITA 49"),
        ("a.mat", with(b"MATLAB 7.3 MAT-file"), "MAT 7.3"),
        ("a.mat", with(b"\0\0\0\0"), "'-v7'"),
        ("a.npz", with(b"PK\x03\x04"), "unzip it"),
        ("a.cs16.bz2", with(b"BZh91AY&SY"), "bzip2"),
        ("a.sdriq", noise.clone(), "name says an SDRangel"),
        ("a.npy", [&data("columns.npy")[..10], real.as_bytes(), &noise].concat(), "--format cs16"),
        ("a.npy", with(b"\x93NUMPY\x02\0\xff\xff\xff\xff"), "limit of 64 KiB"),
        ("a.mat", variables, "limit of 10000 variables"),
        ("a.cs16.zst", with(b"\x28\xb5\x2f\xfd\0\xa0"), "limit of 128 MiB"),
        ("a.cs16.xz", wide_xz, "limit of 128 MiB"),
        ("a.ziq", [&ziq(false, 8, &[])[..14], &[0xff; 8]].concat(), "limit of 16 MiB"),
    ] {
        let error = read(&folder, name, content).unwrap_err();
        assert!(
            error.to_string().contains(phrase) && error.kind() == ErrorKind::Input,
            "{name}: {error}"
        );
    }
    folder.run("rx 1.92Msps-a.tmp --format cs16").expect(1, &["no cell"]);
}

/// Mutates valid files at random. `GRIDWAVE_FUZZ_ROUNDS` makes it a long search.
#[test]
fn damaged_forms_never_panic_and_every_refusal_has_a_message() {
    let folder = Folder::new();
    let mut dice = Dice(12);
    let shorts = dice.bytes(40);
    let mut seeds: Vec<(String, Vec<u8>)> =
        data_names().into_iter().map(|name| (name.clone(), data(&name))).collect();
    folder.write("1.92Msps-pair", data("gnu-radio-detached.dat"));
    folder.write("1.92Msps-p.C16", &shorts);
    seeds.extend(
        [
            ("a.sdriq", sdriq(24, &shorts)),
            ("a.ziq", ziq(true, 16, &data("ramp.cs16.zst"))),
            ("pair.hdr", data("gnu-radio-detached.dat.hdr")),
            ("p.TXT", b"sample_rate=1920000\ncenter_frequency=915000000\n".to_vec()),
            ("a.csv", text("fs;2e6\nt;I;Q\n", "N;\"I\";Q\r\n", |value| value.to_string()).into()),
        ]
        .map(|(name, bytes)| (name.to_owned(), bytes)),
    );
    let rounds =
        std::env::var("GRIDWAVE_FUZZ_ROUNDS").map_or(5000, |rounds| rounds.parse().unwrap());
    for (name, seed) in seeds.iter().cycle().take(rounds) {
        let mut bytes = seed.clone();
        for _ in 0..=dice.below(3) {
            // Headers lie near the start.
            let reach = [bytes.len(), bytes.len().min(256)][dice.below(2)];
            let at = dice.below(reach);
            match dice.below(7) {
                0 => bytes.truncate(at + 1),
                1 => bytes[at..].iter_mut().take(8).for_each(|byte| *byte = 0xff),
                2 => bytes[at..].iter_mut().take(4).for_each(|byte| *byte = 0),
                3 => bytes[at] = b'0' + dice.below(10) as u8,
                4 => drop(bytes.splice(at..at, "9223372036854775807".bytes())),
                _ => bytes[at] = dice.below(256) as u8,
            }
        }
        if let Err(error) = read(&folder, name, &bytes) {
            assert!(
                error.kind() == ErrorKind::Input && error.to_string().len() > 30,
                "{name}: {error}"
            );
        }
    }
}

#[test]
fn a_ziq_stream_that_has_no_end_mark_is_not_called_cut_short() {
    let samples = Dice(2).bytes(2000);
    // A zstd frame with one raw block, which is not marked as the last.
    let endless =
        [&[0x28, 0xb5, 0x2f, 0xfd, 0, 0x58], &(2000u32 << 3).to_le_bytes()[..3], &samples].concat();
    let (read, warnings) = read(&Folder::new(), "a.ziq", ziq(true, 8, &endless)).unwrap();
    assert_eq!((read.len(), warnings.as_str()), (1000, ""));
}

#[test]
fn a_pipe_may_begin_with_a_skippable_zstd_frame() {
    let folder = Folder::new();
    let packed = [b"\x50\x2a\x4d\x18\x01\0\0\0x".to_vec(), zstd(&encode(&parts(&folder), "ci16"))];
    folder.pipe("rx - --format cs16 --rate 1.92M", &packed.concat()).expect(0, &[]);
}

#[test]
fn an_analysers_archive_is_named_though_it_has_no_ustar_mark() {
    let mut archive = tar::Builder::new(Vec::new());
    for name in ["File.xml", "File.complex.1ch.float32"] {
        let mut header = tar::Header::new_old();
        header.set_size(800);
        archive.append_data(&mut header, name, &[b' '; 800][..]).unwrap();
    }
    let error = read(&Folder::new(), "a.iq.tar", archive.into_inner().unwrap()).unwrap_err();
    assert!(error.to_string().contains("Rohde"), "{error}");
}
