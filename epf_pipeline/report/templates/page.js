// The page may be opened long after it was built, and on any screen. This keeps it true to both.
"use strict";

const all = (selector) => [...document.querySelectorAll(selector)];
const seconds = () => Date.now() / 1000;
const bestLeft = (side) => all(`#week template.${side}`).find(({ dataset }) => dataset.start >= seconds());

function followTheClock() {
  for (const part of all("[data-from]")) part.hidden = !(+part.dataset.from <= seconds() && seconds() < +part.dataset.until);
  for (const part of all("[data-ends]")) part.toggleAttribute("data-passed", part.dataset.ends <= seconds());
  for (const part of all("[data-since]")) {
    const hours = Math.floor((seconds() - part.dataset.since) / 3600);
    part.textContent = hours < 48 ? `, ${hours} hours ago` : `, ${Math.floor(hours / 24)} days ago`;
  }
  for (const side of ["buy", "sell"]) {
    for (const card of all(`#week .best.${side}`)) card.replaceChildren(bestLeft(side)?.content.cloneNode(true) ?? "");
  }
}

// A table that scrolls sideways cuts a number in two at its edge. So one that is too wide becomes a list of cards.
function fitTables() {
  for (const box of all(".scroll:not(:has(.heat))")) {
    box.classList.remove("fits", "stacked");
    const isTooWide = box.scrollWidth > box.clientWidth + 1;
    box.classList.add(isTooWide ? "stacked" : "fits");
    if (!isTooWide) continue;
    const labels = [...box.querySelectorAll("thead th")].map(({ childNodes }) => [...childNodes].map((node) => node.textContent).join(", "));
    for (const cell of box.querySelectorAll("tbody td:not([colspan])")) cell.dataset.label = labels[cell.cellIndex];
  }
}

document.getElementById("all-markets").hidden = !(location.protocol.startsWith("http") && /\/markets\/\w+$/.test(location.pathname));
followTheClock();
setInterval(followTheClock, 30e3);
fitTables();
addEventListener("resize", fitTables);
addEventListener("toggle", fitTables, true);
