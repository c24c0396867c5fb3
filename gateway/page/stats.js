// The heading and the panel of statistics, for the views of one stream.

document.title = $('name').textContent = streamName;

// showStats takes pairs of a name and a value, and leaves out those that have no value.
function showStats(pairs) {
  const known = pairs.filter(([, value]) => value !== undefined);
  $('stats').replaceChildren(...known.flatMap(([name, value]) => [element('dt', name), element('dd', value)]));
}

function showPanel(isOpen) {
  $('panel').hidden = !isOpen;
  $('statistics').setAttribute('aria-expanded', isOpen);
}
$('statistics').onclick = () => showPanel($('panel').hidden);
addEventListener('keydown', event => {
  if (event.key === 'Escape') showPanel(false);
});

const pictureSize = () => video.videoWidth ? `${video.videoWidth}×${video.videoHeight}` : undefined;

// A Meter follows a count of bytes.
class Meter {
  #samples = [];
  #grewAt = performance.now();

  update(bytes) {
    const at = performance.now();
    if (bytes > (this.#samples.at(-1)?.bytes ?? 0)) this.#grewAt = at;
    this.#samples = [...this.#samples.slice(-7), {at, bytes}];
  }

  // quietFor is in milliseconds.
  get quietFor() {
    return performance.now() - this.#grewAt;
  }

  get rate() {
    const [first, last] = [this.#samples[0], this.#samples.at(-1)];
    return first === last ? undefined : `${Math.round(8 * (last.bytes - first.bytes) / (last.at - first.at))} kbit/s`;
  }
}

// How often a running session is looked at, and how long a silence must be to be worth a word. In milliseconds.
const TICK = 250;
const SILENCE = 2500;
