// Conveniences only: every page works without this file.
"use strict";

const root = document.documentElement;
const REFRESH_MS = 5000;

// Before the first paint, so that the other theme never flashes.
root.classList.add("js");
try {
  if (localStorage.theme) root.dataset.theme = localStorage.theme;
} catch {
  // Storage may be forbidden; the system's theme then applies.
}

function toggleTheme() {
  const dark = getComputedStyle(root).colorScheme === "dark";
  root.dataset.theme = dark ? "light" : "dark";
  localStorage.theme = root.dataset.theme;
}

function localiseTimes(within) {
  for (const element of within.querySelectorAll("time[data-form]")) {
    const when = new Date(element.dateTime);
    const form = element.dataset.form;
    const options = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
    if (form !== "minute") options.second = "2-digit";
    if (form === "full") options.timeZoneName = "short";
    if (form === "full" || when.toDateString() !== new Date().toDateString()) {
      Object.assign(options, { month: "short", day: "numeric" });
    }
    if (when.getFullYear() !== new Date().getFullYear()) options.year = "numeric";
    element.title = element.dateTime;
    element.textContent = when.toLocaleString(undefined, options);
  }
}

async function copy(button) {
  const text = button.previousElementSibling;
  // Selected as well, because a page that is not on localhost or HTTPS has no clipboard.
  getSelection().selectAllChildren(text);
  if (!navigator.clipboard) return;
  await navigator.clipboard.writeText(text.textContent);
  button.classList.add("copied");
  setTimeout(() => button.classList.remove("copied"), 1500);
}

async function refresh() {
  const toggle = document.querySelector("[data-live-toggle]");
  const waiting = document.querySelector("[data-reload]");
  if (document.hidden || !(waiting || toggle?.checked)) return;
  let page = null;
  try {
    const response = await fetch(location.pathname + location.search);
    if (response.ok) page = new DOMParser().parseFromString(await response.text(), "text/html");
  } catch {
    // Shown below as "offline"; the next round tries again.
  }
  toggle?.parentElement.classList.toggle("offline", !page);
  if (!page) return;
  if (waiting && !page.querySelector("[data-reload]")) location.reload();
  for (const region of document.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(region.id);
    // Rows must not move under somebody who is about to choose one, or is selecting text.
    const selecting = !getSelection().isCollapsed && region.contains(getSelection().anchorNode);
    if (!fresh || selecting || region.matches(":focus-within") || region.querySelector("tbody:hover, details[open]")) continue;
    localiseTimes(fresh);
    region.replaceWith(fresh);
  }
}

document.addEventListener("DOMContentLoaded", async () => {
  localiseTimes(document);
  const current = document.querySelector(".matches [aria-current]");
  current?.closest("ol").scrollTo(0, current.offsetTop - 40);
  while (document.querySelector("[data-live-toggle], [data-reload]")) {
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
    await refresh();
  }
});

document.addEventListener("click", (event) => {
  const button = event.target.closest("button");
  if (button?.matches("[data-theme-toggle]")) toggleTheme();
  if (button?.matches("[data-copy]")) copy(button);
});

document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.ctrlKey || event.metaKey || event.target.matches("input, select")) return;
  event.preventDefault();
  const search = document.querySelector(".search input");
  search.focus();
  search.select();
});

// Keeps empty filters out of the URL that gets shared.
document.addEventListener("formdata", ({ formData }) => {
  for (const [name, value] of [...formData]) if (!value) formData.delete(name);
});
