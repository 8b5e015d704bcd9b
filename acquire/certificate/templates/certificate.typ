// Draws the blocks of layout.py. They arrive as JSON strings, so no user's text is read as markup.
#let doc = json(bytes(sys.inputs.document))
#let (ink, grey, rule, alarm) = (rgb("#1d232a"), rgb("#565e68"), rgb("#d5d9de"), rgb("#a81c25"))
#let colours = (pass: rgb("#1c6b33"), fail: alarm, incomplete: alarm, indeterminate: rgb("#8a4e06"))
#let marks = text(fill: alarm, weight: "bold", tracking: 0.6pt, doc.marks.join(" · "))
#let aside(body) = text(size: 9pt, fill: grey, body)

#set document(title: (..doc.marks, doc.title, doc.number).join(" "), author: doc.laboratory)
#set text(
  font: ("Libertinus Serif", "DejaVu Sans"), size: 10.5pt, fill: ink, lang: "en", ligatures: false,
  number-type: "lining",
)
#set par(spacing: 0.9em)
#set page(
  paper: "a4",
  margin: (x: 20mm, top: 24mm, bottom: 20mm),
  header: context {
    set text(size: 9pt)
    grid(columns: (1fr, auto), gutter: 8pt, if here().page() > 1 [#doc.title *#doc.number*], marks)
    if here().page() > 1 { v(-4pt); line(length: 100%, stroke: 0.4pt + grey) }
  },
  footer: context aside(grid(
    columns: (1fr, auto), gutter: 8pt, [Certificate #doc.number],
    [Page #here().page() of #counter(page).final().first()],
  )),
)
#show heading.where(level: 1): set text(size: 13pt)
#show heading.where(level: 1): set block(above: 17pt, below: 8pt)
#show heading.where(level: 2): set text(size: 10.5pt)
#show heading.where(level: 2): set block(above: 14pt, below: 6pt)
// A word too long for its column may break anywhere.
#show regex("\S{72,}"): word => word.text.clusters().chunks(12).map(array.join).map(box).join()

// A minus must be as plain to see as a plus, yet stay the character that a spreadsheet takes.
#let signed(body) = {
  show regex("\B-[0-9]"): pair => box(scale(x: 175%, reflow: true, text(baseline: -0.02em, "-"))) + pair.text.last()
  body
}

#let figures(part) = {
  set text(size: 9.5pt, number-width: if part.prose { auto } else { "tabular" })
  let cell(value) = if value in colours and not part.prose {
    text(fill: colours.at(value), weight: if value == "pass" { "regular" } else { "bold" }, value)
  } else if part.prose and value.ends-with(", OVERDUE") {
    text(fill: alarm, weight: "bold", value)
  } else if not part.prose and value.starts-with(regex("(≥ )?-")) { signed(value) } else { value }
  let head((name, unit)) = [*#name*] + if unit != "" { linebreak() + text(fill: grey, unit) }
  let heads = part.heads.map(head)
  let rows = part.rows.map(row => row.map(cell))
  layout(space => {
    // Figures never wrap. The columns that need less than an even share split what the others leave.
    let widths = range(heads.len()).map(n => calc.max(..(heads, ..rows).map(row => measure(row.at(n)).width)))
    let gap = calc.min(calc.max((space.width - widths.sum()) / heads.len() - 0.1pt, 7pt), 14pt)
    let widths = widths.map(width => width + gap)
    let sorted = widths.sorted()
    let share = calc.min(..range(sorted.len()).map(n => (space.width - sorted.slice(n + 1).sum(default: 0pt)) / (n + 1)))
    table(
      columns: if part.prose and heads.len() == 6 { (3fr, 1.7fr, 1.9fr, 2.6fr, 58pt, 56pt) }
        else if part.prose { (1.8fr, 1.8fr, 64pt, 2fr, 5fr) }
        else if widths.sum() <= space.width { widths.map(width => calc.max(width, share)) } else { (auto,) * heads.len() },
      align: if part.prose { left } else { right },
      inset: (x: 3pt, y: 3.6pt),
      stroke: (_, y) => (top: if y <= 1 { 0.5pt + ink } else { 0.3pt + rule }, bottom: 0.5pt + ink),
      table.header(..heads),
      ..rows.flatten(),
    )
  })
}

#let draw(part) = {
  let kind = part.kind
  if kind == "heading" { heading(level: part.level, part.text) }
  else if kind == "text" { par(if part.aside { aside(signed(part.text)) } else { part.text }) }
  else if kind == "list" { set text(size: 9.5pt); list(..part.lines) }
  else if kind == "table" { figures(part) }
  else if kind == "break" { pagebreak(weak: true) }
  else if kind == "figure" { block(above: 8pt, below: 4pt, image(bytes(part.svg), format: "svg", width: 100%, alt: part.alt)) }
  else if kind == "together" { block(breakable: false, above: 16pt, width: 100%, part.blocks.map(draw).join()) }
  else if kind == "facts" and part.pairs.len() > 0 {
    block(above: 13pt, below: 13pt, grid(
      columns: (32mm, 1fr), row-gutter: 9pt,
      ..part.pairs.map(((name, value)) => (text(fill: grey, name), value)).flatten(),
    ))
  } else if kind == "warning" {
    block(width: 100%, spacing: 5pt, inset: 7pt, fill: rgb("#fbeeee"), stroke: (left: 2.5pt + alarm), text(fill: alarm, part.text))
  } else if kind == "verdicts" {
    block(width: 100%, above: 18pt, below: 16pt, inset: (y: 10pt), stroke: (y: 0.5pt + ink), breakable: false, {
      grid(
        columns: (32mm, auto, 1fr), row-gutter: 9pt, column-gutter: (0pt, 14pt), align: bottom,
        ..part.rows.map(((name, verdict, tally)) => (
          text(fill: grey, name), text(size: 13pt, weight: "bold", fill: colours.at(verdict), upper(verdict)), tally,
        )).flatten(),
      )
      pad(left: 32mm, aside(part.text))
      if part.caution != "" { pad(left: 32mm, text(size: 9.5pt, fill: colours.indeterminate, weight: "bold", part.caution)) }
    })
  } else if kind == "signatures" {
    v(1fr)
    block(breakable: false, {
      v(12mm)
      grid(columns: (1fr, 1fr), gutter: 14mm, ..part.pairs.map(((role, name)) => block(
        width: 100%, stroke: (top: 0.4pt + grey), inset: (top: 5pt), [#aside(role) \ #name],
      )))
      v(5mm)
      aside(part.text)
    })
  } else if kind == "end" {
    block(width: 100%, above: 16pt, inset: (top: 7pt), stroke: (top: 0.5pt + ink), align(center, strong(part.text)))
  }
}

#block(width: 100%, inset: (bottom: 9pt), stroke: (bottom: 1pt + ink), {
  text(size: 15pt, weight: "bold", doc.laboratory)
  linebreak()
  aside(doc.contact)
})
#v(7mm)
#text(size: 25pt, doc.title)
#v(-14pt)
#text(size: 13pt)[No. *#doc.number*]
#v(4mm)
#doc.blocks.map(draw).join()
