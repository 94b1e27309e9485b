// Requests to the daemon. Each has a deadline, because a frozen daemon never says no.

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** Whether a change was refused because what it believed is no longer so. */
export const isOutdated = (error) => error instanceof Refusal && error.status === 409;

async function request(path, seconds, options = {}) {
  const response = await fetch(path, { signal: AbortSignal.timeout(seconds * 1000), ...options });
  if (!response.ok) throw new Refusal(response.status, await response.text());
  return response;
}

const get = async (path, seconds) => (await request(path, seconds)).json();

async function post(path, content) {
  const headers = { "Content-Type": "application/json" };
  const options = { method: "POST", headers, body: JSON.stringify(content) };
  return (await request(path, 10, options)).json();
}

const ofBed = (bed, what) => `/api/beds/${encodeURIComponent(bed)}/${what}`;
const ofNight = (night, what = "") => `/api/nights/${encodeURIComponent(night)}${what}`;
const query = (values) => `?${new URLSearchParams(values)}`;

export const signIn = (token) => post("/api/sign-in", { token });
export const signOut = () => post("/api/sign-out", {});

export const getWard = () => get("/api/ward", 3);
export const getTrace = (bed) => get(ofBed(bed, "trace"), 3);
export const getRunningNight = (bed, night, since) =>
  get(ofBed(bed, "night") + query({ night, since }), 20);
export const tellBed = (bed, what, content) => post(ofBed(bed, what), content);

export const getNights = () => get("/api/nights", 60);
export const getTrend = (filters) => get(`/api/trend${query(filters)}`, 60);
export const getNight = (night) => get(ofNight(night), 60);
export const getStanding = (night) => get(ofNight(night, "/standing"), 5);
export const getEpoch = (night, epoch, signal) =>
  get(ofNight(night, `/epochs/${epoch}`) + query({ signal }), 20);
export const tellNight = (night, what, content = {}) => post(ofNight(night, `/${what}`), content);

/** A file's content, and what its reader should be told about it, if anything. */
export async function getFile(url) {
  const response = await request(url, 1800);
  const warning = decodeURIComponent(response.headers.get("Streamstage-Warning") ?? "");
  return { content: await response.blob(), warning };
}

export const reportUrl = (night) => `/report/${encodeURIComponent(night)}`;
export const exportUrl = (night, format) => ofNight(night, `/export.${format}`);
export const trendUrl = (filters) => `/api/trend.csv${query(filters)}`;

/** The address of one of the page's own views. */
export const viewUrl = (...parts) => `#/${parts.map(encodeURIComponent).join("/")}`;

/** Show another address for the same view, so that a reload or a bookmark comes back to it. */
export function keepAddress(url) {
  try {
    history.replaceState(null, "", url);
  } catch {
    // Safari allows only so many a minute.
  }
}

export const explain = (error) =>
  error instanceof Refusal ? error.message : "streamstage does not answer. Check that it is running.";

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
