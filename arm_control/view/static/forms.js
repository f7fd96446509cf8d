// A form of numbers. Nothing is sent until Enter or its button, and then all of it is sent once.
// The arm's values never replace the field that has the focus, nor any field while one is edited.
class NumberForm {
  constructor(element, send) {
    this.element = element;
    this.error = element.querySelector(".error");
    this.inputs = [];
    element.addEventListener("input", ({ target }) => {
      if (this.inputs.includes(target)) target.classList.add("edited");
    });
    element.addEventListener("focusout", () => setTimeout(() => this.show(this.form)));
    element.addEventListener("keydown", ({ key }) => key === "Escape" && this.discard());
    element.addEventListener("submit", (event) => {
      event.preventDefault();
      const sent = this.inputs.map((input) => [input, input.value]);
      send(element.id, this.values(), (error) => {
        this.error.textContent = error && `Not sent: ${error}. Escape shows the arm's values again.`;
        for (const [input, text] of error ? [] : sent) {
          if (input.value === text) input.classList.remove("edited");
        }
      });
    });
  }

  // Returns the text of each field, and the name of what the form is about if it has one.
  values() {
    const texts = Object.fromEntries(this.inputs.map((input) => [input.dataset.name, input.value]));
    return { subject: this.form.subject, ...texts };
  }

  // Shows the server's form, which is null if there is nothing to edit.
  show(form) {
    this.form = form;
    this.element.hidden = !form;
    const layout = form && JSON.stringify([form.subject, form.rows.map((row) => row.label)]);
    if (layout !== this.layout) this.build(form?.rows ?? []);
    this.layout = layout;
    if (this.inputs.some((input) => input.classList.contains("edited"))) return;
    this.inputs.forEach((input, i) => {
      if (input !== document.activeElement) input.value = form.rows[i].text;
    });
  }

  // Drops what was typed, and shows the server's values again.
  discard() {
    this.error.textContent = "";
    this.inputs.forEach((input, i) => {
      input.classList.remove("edited");
      input.value = this.form.rows[i].text;
    });
  }

  build(rows) {
    const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
    const cells = rows.map((row, i) => {
      const id = `${this.element.id}-${i}`;
      // It is a text field, since a phone's keypad for numbers may have no minus sign.
      const input = make("input", { id, autocomplete: "off", spellcheck: false });
      input.dataset.name = row.name;
      const cell = make("div");
      cell.append(
        make("label", { htmlFor: id, textContent: row.label }),
        input,
        make("small", { textContent: row.hint }),
      );
      return cell;
    });
    this.element.querySelector(".fields").replaceChildren(...cells);
    this.inputs = cells.map((cell) => cell.querySelector("input"));
    this.error.textContent = "";
  }
}
