// A worker, because browsers slow a hidden tab's own timers to one a minute and alarms cannot wait.

setInterval(() => postMessage(null), 250);
