//! Problem files and CSV files as people really save them.

use std::path::Path;

use treempc::{Problem, ProblemError};

const PROBLEM: &str = r#"
sample_time = 30
time_unit = "min"
states.x = { initial = 0, unit = "°C" }
inputs.u.initial = 0
update.x = "x + u"
cost.stage = "(x - load)^2"
horizon.max = 3
"#;

const CLEAN: &str = "time,load\n0,1.5\n30,1250.25\n90,-3\n";

fn read(problem: &[u8], csv: &[u8], overrides: &[&str]) -> Result<Problem, ProblemError> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("plant.toml"), problem).unwrap();
    std::fs::write(folder.path().join("load.csv"), csv).unwrap();
    let file: &Path = &folder.path().join("plant.toml");
    Problem::from_file_with(file, &[&["signals.load={file='load.csv', column='load'}"], overrides].concat())
}

fn encodings(text: &str) -> [Vec<u8>; 7] {
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    [
        marked.clone().into(),
        text.replace('\n', "\r").into(),
        text.replace('\n', " \t\n\n").into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.chars().map(|character| character as u8).collect(),
    ]
}

#[test]
fn every_ordinary_form_gives_the_same_problem() {
    let clean = read(PROBLEM.as_bytes(), CLEAN.as_bytes(), &[]).unwrap().to_toml();
    assert!(clean.contains("[[0.0, 1.5], [30.0, 1250.25], [90.0, -3.0]]") && clean.contains('°'), "{clean}");
    let layouts = [
        "time;load\n0;1,5\n30;1.250,25\n90;-3\n",
        "sep=;\nForecast of the load; unit 3\n;;\n Time ; Load [°C] ;\n0;1,5;\n;;\n30;1 250,25;\n90;-3,0;\n",
        "load\tt\n1.5\t0\n1,250.25\t30\n-3e0\t90",
        "\"time\", \"load\"\n0,\"1,5\"\n30,\"1250,25\"\n60,\n90,\"-3\"\n",
        "time (h),load\n0,1.5\n0.5,1250.25\n1.5,-3\n",
        "when,load\n2024-02-29T23:00:00Z,1.5\n2024-03-01 00:30:00+01:00,1250.25\n2024-03-01T00:30:00.000Z,-3\n",
        "Date;Time;load\n31.12.2024;23:30;1,5\n01.01.2025;00:00;1250,25\n01.01.2025;01:00;-3\n",
        "timestamp,load\n1/2/24 11:30 AM,1.5\n1/2/24 12:00 PM,1250.25\n1/2/24 1:00 PM,-3\n",
        "time;load\n[h];m3/h\n0;1,5\n0,5;1250,25\n1,5;-3\n",
        "date,load\n45364.9583333333,1.5\n45364.9791666667,1250.25\n45365.0208333333,-3\n",
        "timestamp,load\n1700000000,1.5\n1700001800,1250.25\n1700005400,-3\n",
        ",load\n2024-01-01 00:00:00,1.5\n2024-01-01 00:30:00,1250.25\n2024-01-01 01:30:00,-3\n",
        ",time [secs],load\n0,0,1.5\n1,1800,1250.25\n2,5400,-3\n",
        "time,load\n8:00,1.5\n8:30:00,1250.25\n09:30,-3\n",
    ];
    for csv in layouts.into_iter().chain([CLEAN]) {
        for (problem, csv) in encodings(PROBLEM).iter().zip(encodings(csv)) {
            let found =
                read(problem, &csv, &[]).unwrap_or_else(|error| panic!("{}: {error}", String::from_utf8_lossy(&csv)));
            assert_eq!(found.to_toml(), clean, "{}", String::from_utf8_lossy(&csv));
        }
    }
    assert!(read(PROBLEM.as_bytes(), b"load\n1,5\n2\n", &[]).unwrap().to_toml().contains("[[0.0, 1.5], [30.0, 2.0]]"));
}

#[test]
fn what_is_ambiguous_or_wrong_is_named_with_its_remedy() {
    let cases: [(&str, &[&str], Option<&str>); 11] = [
        ("time [shifts],load\n0,1\n", &["`shifts`", "`time_unit`"], Some("time_unit=shifts")),
        ("load\n#N/A\n2\n", &["`#N/A` on line 2"], None),
        ("time,load\n45364.5,1\n45365,2\n", &["line 2", "may be a date"], Some("signals.load.date_format=days")),
        ("time;load\n0;1.250\n", &["`1.250` on line 2", "`decimal`"], Some("signals.load.decimal=','")),
        (
            "time,load\n01/02/2024,1\n02/02/2024,2\n",
            &["%d/%m/%Y or %m/%d/%Y"],
            Some("signals.load.date_format=%d/%m/%Y"),
        ),
        ("a,b,load\n0,0,1\n", &["`time_column`"], Some("signals.load.time_column=b")),
        ("time,load\n0,1,5\n", &["line 2", "more cells"], None),
        ("time,load\n0,1\n\n5,n/a\n", &["`n/a` on line 4"], None),
        ("time,load\n5,1\n0,2\n", &["line 3", "before"], None),
        ("time,lode\n0,1\n", &["`load`", "`lode`"], None),
        ("time,load,load\n0,1,2\n", &["more than one"], None),
    ];
    for (csv, parts, remedy) in cases {
        let error = read(PROBLEM.as_bytes(), csv.as_bytes(), &[]).unwrap_err().to_string();
        assert!(parts.iter().all(|part| error.contains(part)) && error.contains("load.csv"), "{error}");
        assert!(remedy.is_none_or(|remedy| read(PROBLEM.as_bytes(), csv.as_bytes(), &[remedy]).is_ok()), "{csv}");
    }
}

/// The hours of a file with these stamps.
fn hours(stamps: &[String], keys: &[(&str, &str)]) -> Result<Vec<f64>, String> {
    let csv = stamps.iter().fold("time;load\n".to_owned(), |csv, stamp| csv + stamp + ";1\n");
    let keys: Vec<_> = keys.iter().map(|(key, value)| format!("signals.load.{key}='{value}'")).collect();
    let changes: Vec<_> = keys.iter().map(String::as_str).chain(["time_unit=h"]).collect();
    let problem = read(PROBLEM.as_bytes(), csv.as_bytes(), &changes).map_err(|error| error.to_string())?;
    let saved: toml::Table = problem.to_toml().parse().unwrap();
    Ok(saved["signals"]["load"]["schedule"].as_array().unwrap().iter().map(|row| row[0].as_float().unwrap()).collect())
}

fn on(day: &str, times: &[&str]) -> Vec<String> {
    times.iter().map(|time| format!("{day} {time}")).collect()
}

const BERLIN: (&str, &str) = ("time_zone", "Europe/Berlin");

#[test]
fn hourly_stamps_are_an_hour_apart_across_a_change_of_clocks() {
    let spring = ("2025-03-30", [(0, 1), (1, 1), (3, 2), (4, 2)]);
    let autumn = ("2025-10-26", [(1, 2), (2, 2), (2, 1), (3, 1)]);
    let format = |format| ("date_format", format);
    // In a spelling, `H` stands for the hour, `O` for the offset and `N` for the zone's name.
    let cases: [(&str, &[(&str, &str)]); 14] = [
        (" H:00:00+0O:00", &[]),
        (" H:00 UTC+O", &[]),
        (" H:00:00 +0O00 N", &[]),
        (" H:00:00+0O:00", &[format("%F")]),
        (" H:00:00+0O:00", &[format("%F %T")]),
        (" H:00:00+0O:00", &[format("%F %T%z")]),
        (" H:00:00+0O:00", &[format("%Y-%m-%d %H:%M:%S%:z"), ("time_zone", "Asia/Tokyo")]),
        ("TH:00:00+0O:00", &[format("%+")]),
        (" H:00", &[BERLIN]),
        (" H:00", &[format("%F %R"), BERLIN]),
        (" Hh", &[format("%F %Hh"), BERLIN]),
        (" H:00:00 AM", &[BERLIN]),
        (" H:00 N", &[BERLIN]),
        (" H:00 (N)", &[format("%F %R (%Z)"), BERLIN]),
    ];
    for ((day, rows), (spelling, keys)) in [spring, autumn].into_iter().flat_map(|day| cases.map(|case| (day, case))) {
        let stamps = rows.map(|(hour, offset)| {
            let hour = if hour == 0 && spelling.ends_with("AM") { 12 } else { hour };
            let time = spelling.replace('H', &format!("{hour:02}")).replace('O', &offset.to_string());
            format!("{day}{}", time.replace('N', ["CET", "CEST"][offset - 1]))
        });
        assert_eq!(hours(&stamps, keys), Ok(vec![0.0, 1.0, 2.0, 3.0]), "{stamps:?} {keys:?}");
    }
    let halves = on("2025-10-26", &["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]);
    assert_eq!(hours(&halves, &[BERLIN]), Ok(vec![0.0, 0.5, 1.0, 1.5, 2.0, 2.5]));
    let days = ["45746", "45747"].map(str::to_owned);
    assert_eq!(hours(&days, &[format("days"), BERLIN]), Ok(vec![0.0, 23.0]));
    let in_utc = on("2025-03-30", &["01:00Z", "03:00Z"]);
    assert_eq!(hours(&in_utc, &[format("%F %RZ"), BERLIN]), Ok(vec![0.0, 2.0]));
}

#[test]
fn a_change_of_clocks_that_leaves_a_doubt_is_named() {
    let skipped = on("2025-03-30", &["00:00", "01:00", "03:00", "04:00"]);
    let cases = [
        (skipped.clone(), None, ["line 4", "change of clocks", "`time_zone`"]),
        (on("2025-10-26", &["01:00", "02:00", "02:00", "03:00"]), None, ["line 4", "change of clocks", "`time_zone`"]),
        (on("2025-11-02", &["01:10", "01:50", "01:05"]), None, ["line 4", "change of clocks", "`time_zone`"]),
        (on("2025-03-30", &["01:00 CET", "03:00 CEST"]), None, ["line 3", "its zone", "`time_zone`"]),
        (on("2025-06-01", &["01:00", "03:00+02:00"]), None, ["line 3", "its zone", "`time_zone`"]),
        (on("2025-10-26", &["01:00", "02:00", "03:00"]), Some(BERLIN), ["line 3", "twice", "offset"]),
        (on("2025-03-30", &["01:00", "02:30"]), Some(BERLIN), ["line 3", "does not exist", "change of clocks"]),
        (on("2025-06-01", &["01:00 EST"]), Some(BERLIN), ["line 2", "`EST`", "`CEST`"]),
        (skipped.clone(), Some(("time_zone", "Europe/Berln")), ["time_zone", "no time zone", "`Europe/Berlin`"]),
        (skipped.clone(), Some(("date_format", "%F %Q")), ["`date_format`", "`%F %Q`", "unknown"]),
        (skipped.clone(), Some(("date_format", "%F %H")), ["line 2", "does not fit", "`%F %H`"]),
    ];
    for (stamps, key, parts) in cases {
        let error = hours(&stamps, key.as_slice()).unwrap_err();
        assert!(parts.iter().all(|part| error.contains(part)), "{error}");
    }
    let with_gap = Ok(vec![0.0, 1.0, 3.0, 4.0]);
    assert_eq!(hours(&skipped, &[("time_zone", "UTC")]), with_gap);
    assert_eq!(hours(&on("2025-06-04", &["00:00", "01:00", "03:00", "04:00"]), &[]), with_gap);
}
