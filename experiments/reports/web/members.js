// Shows the member that is chosen from the list.

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function titledTable(title, headings, rows, total) {
  if (!rows.length) return [];
  const largest = Math.max(...rows.flat().filter((cell) => typeof cell === "number").map(Math.abs));
  const digits = largest >= 1 || !largest ? 2 : Math.min(2 - Math.floor(Math.log10(largest)), 12);
  const format = { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" };
  const table = document.createElement("table");
  for (const cells of [headings, ...rows, ...(total ? [total] : [])]) {
    const row = table.insertRow();
    row.classList.toggle("total", cells === total);
    cells.forEach((value, column) => {
      const text = typeof value === "number" ? value.toLocaleString("en", format) : value;
      const cell = row.appendChild(element(cells === headings ? "th" : "td", text));
      cell.classList.toggle("number", typeof rows[0][column] === "number");
    });
  }
  const box = Object.assign(document.createElement("div"), { className: "scroll" });
  box.append(table);
  return [element("h3", title), box];
}

if (document.getElementById("members")) {
  const { months, members } = JSON.parse(document.getElementById("members").textContent);
  const list = document.getElementById("member");
  const days = list.closest("section").querySelector(".figure");
  const order = new Intl.Collator("en", { numeric: true });
  members.sort((one, other) => order.compare(one.name, other.name));
  list.append(...members.map((member) => element("option", member.name)));
  list.onchange = () => {
    const member = members[list.selectedIndex];
    const devices = ["Device", "Type", "Gave (kWh)", "Took (kWh)", "Largest power (kW)"];
    document.getElementById("member-view").replaceChildren(
      element("p", member.text),
      ...titledTable("Where its saving comes from", ["Item", "Without the project", "With it", "Saving"], member.why, ["In all", ...member.totals]),
      ...titledTable("Its statement", ["Item", ...months, "In all"], member.statement, ["Cost", ...member.months]),
      ...titledTable("Its devices", devices, member.devices),
    );
    days.subject = member.name;
    Plotly.update(days, { y: member.days }, { "xaxis.type": days.layout.xaxis.type });
  };
  list.onchange();
}
