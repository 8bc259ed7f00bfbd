/** The report's style sheet, which is embedded in the page. */

export const STYLE = `
* { box-sizing: border-box }
body { margin: 0; background: #f4f6fa; color: #1b2333; font: 15px/1.45 system-ui, sans-serif }
main { max-width: 1128px; margin: 0 auto; padding: 32px 20px 48px }
h1 { margin: 0; font-size: 28px; letter-spacing: -.02em }
h2 { margin: 36px 0 0; font-size: 20px }
h3 { margin: 0; font-size: 16px }
p { margin: 2px 0 12px; color: #5b6578 }
.row { display: grid; gap: 16px; margin-top: 16px; grid-template-columns: 1fr 1fr }
.row > div { display: grid; min-width: 0 }
.whole { grid-column: 1 / -1 }
.figures { grid-template-columns: repeat(auto-fit, minmax(150px, 1fr)) }
section { min-width: 0; padding: 18px 22px; background: white; border: 1px solid #e1e6ef; border-radius: 10px; overflow-x: auto }
section p { font-size: 13px; overflow-wrap: anywhere }
.figures strong { display: block; font-size: 26px; letter-spacing: -.02em }
.figures p { margin: 0 }
.figures .remark { margin-top: 4px; color: #1b2333 }
h2 + p { margin-bottom: 0 }
code { color: #1b2333; font-size: 12px; white-space: nowrap }
svg { width: 100% }
time { white-space: nowrap }
.narrow { display: none }
table { width: 100%; border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums }
th { color: #5b6578; font-size: 12px; font-weight: 600 }
th, td { padding: 5px 0 5px 12px; text-align: right; border-bottom: 1px solid #eef1f6 }
tr:last-child td { border: 0 }
:is(th, td):first-child { padding-left: 0; text-align: left; overflow-wrap: anywhere }
small { color: #5b6578; font-size: 13px }
.bar { display: block; height: 10px; border-radius: 3px; background: #2b59c3 }
td:has(.bar) { width: 22% }
.key i { display: inline-block; width: 10px; height: 10px; margin-right: 5px; border-radius: 2px }
p .key { margin-left: 10px; white-space: nowrap }
.legend { display: block }
.legend .key { margin: 0 10px 0 0 }
.split { display: flex; gap: 2px; margin-bottom: 12px }
.split span { height: 22px; border-radius: 4px }
.failed { color: #b3261e; font-weight: 600 }
.aside { margin: 8px 0 0 }
.years :is(th, td):nth-child(n + 3) { padding-left: 24px; text-align: left; overflow-wrap: anywhere }
.years :is(th, td):first-child { overflow-wrap: normal }
.years td { vertical-align: top }
tr:has(+ .note) td { border: 0 }
.note td { padding-top: 0 }
.cohorts :is(th, td):nth-child(n + 3) { width: 10%; padding: 1px; text-align: center }
.cohorts :is(th, td):nth-child(2) { padding-right: 8px }
.share { display: block; padding: 4px 0; border-radius: 3px }
.warning section { background: #fff6e5; border-color: #f0a63c }
ul { margin: 0; padding-left: 18px; font-size: 14px; overflow-wrap: anywhere }
@media (max-width: 900px) {
  .row > div { grid-column: 1 / -1 }
}
@media (max-width: 760px) {
  main { padding: 20px 12px 32px }
  h1 { font-size: 23px }
  section { padding: 14px 16px }
  .row { gap: 10px; margin-top: 10px }
  .figures > :first-child:nth-last-child(odd) { grid-column: span 2 }
  .figures { grid-template-columns: 1fr 1fr }
  .wide { display: none }
  .narrow { display: block; max-width: 480px }
  th, td { padding-left: 7px }
  td:has(.bar) { width: 18% }
  :is(.cohorts, .runs) table { font-size: 12px }
  .years :is(th, td):nth-child(n + 2) { padding-left: 14px }
  .runs th { font-size: 11px }
}
`;
