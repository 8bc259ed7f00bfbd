export const STYLE = `
* { box-sizing: border-box }
body { margin: 0; background: #f4f6fa; color: #1b2333; font: 15px/1.45 system-ui, sans-serif }
main { max-width: 1128px; margin: 0 auto; padding: 32px 20px 48px }
h1 { margin: 0; font-size: 28px; letter-spacing: -.02em }
h2 { margin: 36px 0 0; font-size: 20px }
h3 { margin: 0; font-size: 16px }
p { margin: 2px 0 12px; color: #5b6578 }
.row { display: grid; gap: 16px; margin-top: 16px; grid-template-columns: repeat(auto-fit, minmax(min(420px, 100%), 1fr)) }
.figures { grid-template-columns: repeat(auto-fit, minmax(150px, 1fr)) }
section { min-width: 0; padding: 18px 22px; background: white; border: 1px solid #e1e6ef; border-radius: 10px; overflow-x: auto }
section p { font-size: 13px }
.figures strong { display: block; font-size: 26px; letter-spacing: -.02em }
.figures p { margin: 0 }
svg { min-width: 640px }
table { width: 100%; border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums }
th { color: #5b6578; font-size: 12px; font-weight: 600 }
th, td { padding: 5px 0 5px 12px; text-align: right; border-bottom: 1px solid #eef1f6 }
tr:last-child td { border: 0 }
:is(th, td):first-child { padding-left: 0; text-align: left; overflow-wrap: anywhere }
small { color: #5b6578; font-size: 13px }
.bar { display: block; height: 10px; border-radius: 3px; background: #2b59c3 }
td:has(.bar) { width: 28% }
.key { display: inline-block; width: 10px; height: 10px; margin: 0 5px 0 10px; border-radius: 2px }
td .key { margin-left: 0 }
.split { display: flex; gap: 2px; margin-bottom: 12px }
.split span { height: 22px; border-radius: 4px }
.failed { color: #b3261e; font-weight: 600 }
`;
