// Requests to the daemon. Each has a deadline, because a frozen daemon never says no.

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

async function request(path, seconds, options = {}) {
  const response = await fetch(path, { signal: AbortSignal.timeout(seconds * 1000), ...options });
  if (!response.ok) throw new Refusal(response.status, await response.text());
  return response.json();
}

function post(path, content) {
  const headers = { "Content-Type": "application/json" };
  return request(path, 10, { method: "POST", headers, body: JSON.stringify(content) });
}

const ofBed = (bed, what) => `/api/beds/${encodeURIComponent(bed)}/${what}`;

export const getWard = () => request("/api/ward", 3);
export const getTrace = (bed) => request(ofBed(bed, "trace"), 3);
export const getRunningNight = (bed, night, since) =>
  request(ofBed(bed, `night?${new URLSearchParams({ night, since })}`), 20);
export const addNote = (bed, night, text) => post(ofBed(bed, "notes"), { night, text });
export const endNight = (bed, night) => post(ofBed(bed, "end"), { night });
export const getNights = () => request("/api/nights", 60);
export const getStoredNight = (night) => request(`/api/nights/${encodeURIComponent(night)}`, 60);
export const reportUrl = (night) => `/report/${encodeURIComponent(night)}`;

export const explain = (error) =>
  error instanceof Refusal ? error.message : "The daemon does not answer.";

/** Milliseconds since `time` by the wall clock, which unlike a timer counts a device's sleep. */
export const age = (time) => Math.abs(Date.now() - time);

/** Make a function that starts `task` unless it is running or began less than `every` ms ago. */
export function paced(task) {
  let began = 0;
  let running = false;
  return async (every) => {
    if (running || age(began) < every) return;
    [began, running] = [Date.now(), true];
    try {
      await task(began);
    } finally {
      running = false;
    }
  };
}
