//! The same drawing in far fewer bytes, for pages with hundreds of charts.

/// What is SVG's default, or is said once in the style sheet.
const IMPLIED: [&str; 6] = [
    r#" opacity="1""#,
    r#" stroke-width="1""#,
    r#" stroke="none""#,
    r#" fill="none""#,
    r##" fill="#000000""##,
    r#" font-family="sans-serif""#,
];

/// `drawing` is from plotters, which starts a line for each element. Successive strokes of one style become one path.
pub fn svg(drawing: &str) -> String {
    let plain = IMPLIED.iter().fold(drawing.to_owned(), |text, attribute| text.replace(attribute, ""));
    let (mut svg, mut open_style) = (String::new(), None);
    for line in plain.lines() {
        let stroke = stroke(line);
        let style = stroke.as_ref().map(|(style, _)| *style);
        if open_style != style {
            svg.extend(open_style.map(|_| "\"/>"));
            svg.extend(style.map(|style| format!("<path{style} d=\"")));
            open_style = style;
        }
        match (stroke, line.split_once(" font-size=\"")) {
            (Some((_, points)), _) => svg.extend(["M", &points]),
            (None, Some((before, rest))) => svg.extend([before, rest.split_once('"').map_or("", |(_, after)| after)]),
            (None, None) => svg += line,
        }
    }
    svg.replacen("<svg", r#"<svg class="compact""#, 1)
}

/// The style and the points of a line or a polyline.
fn stroke(element: &str) -> Option<(&str, String)> {
    if let Some(rest) = element.strip_prefix("<polyline") {
        let (style, points) = rest.split_once(" points=\"")?;
        return Some((style, points.split('"').next()?.trim_end().to_owned()));
    }
    let (style, ends) = element.strip_prefix("<line")?.split_once(" x1=\"")?;
    Some((style, ends.split('"').step_by(2).take(4).collect::<Vec<_>>().join(" ")))
}
