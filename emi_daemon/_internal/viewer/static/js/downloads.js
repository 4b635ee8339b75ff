// Sheets and exports.

import { download } from "./api.js";
import { question, reporting, toast } from "./dialogs.js";
import { make } from "./dom.js";
import { filterName, settings } from "./settings.js";

const FORMATS = { edf: "EDF+", csv: "CSV", wfdb: "WFDB", jsonl: "JSON lines" };

async function save(path, body) {
  toast("Preparing the file…", { seconds: 3600 });
  const { name, warnings } = await download(path, body);
  toast(`Downloaded ${name}. ${warnings}`, { seconds: warnings ? 12 : 4 });
}

/** The ten seconds up to `time`. */
export function printSheet(reelId, device, time) {
  const body = { device, end_us: Math.round(time), filter: filterName(), paper: settings.paper };
  return save(`reels/${reelId}/sheet`, body);
}

export const askForExport = reporting(async (ids) => {
  const options = Object.entries(FORMATS).map(([value, label]) => make("option", { value }, label));
  const format = make("select", { "aria-label": "Format" }, ...options);
  const leads = make("input", { type: "checkbox" });
  const content = [
    make("label", {}, "Format", format),
    make("label", {}, "Add the derived leads I, aVR, aVL and aVF", leads),
    make("small", {}, "The signals are unfiltered, and come as one zip file."),
  ];
  const title = ids.length > 1 ? `Export ${ids.length} recordings` : "Export";
  if (await question(title, content, ["Download", "Cancel"])) {
    await save("export", { ids, format: format.value, leads: leads.checked });
  }
}, "Not exported");
