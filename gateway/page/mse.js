// Playing over plain HTTP, by Media Source Extensions.

const Source = window.MediaSource ?? window.ManagedMediaSource; // an iPhone has only the second

// The gateway's names of codecs, each with a typical name of RFC 6381. Browsers go by the stream's own header.
const VIDEO_CODECS = {
  'H.264': 'avc1.640028', 'H.265': 'hvc1.1.6.L120.90', VP8: 'vp8', VP9: 'vp09.00.40.08', AV1: 'av01.0.08M.08',
};
const AUDIO_CODECS = {
  AAC: 'mp4a.40.2', Opus: 'opus', 'multichannel Opus': 'opus', 'MPEG audio': 'mp3',
  'AC-3': 'ac-3', 'E-AC-3': 'ec-3',
};

// How far behind the newest frame to play, in seconds. Beyond HURRY the video runs a little faster, until it is
// at TARGET again. Beyond JUMP it skips there.
const TARGET = 0.4;
const HURRY = 0.8;
const JUMP = 1.4;

// GIVE_UP is how many milliseconds of silence count as a dead connection.
const GIVE_UP = 15000;

// Unplayable means that this browser lacks what the stream needs.
class Unplayable extends Error {}

// planFor picks the container, and of a stream's codecs the first video and the first sound that will play.
function planFor(codecs) {
  const format = codecs.includes('VP8') ? 'webm' : 'mp4'; // MP4 cannot hold VP8
  const typeOf = names => `video/${format}; codecs="${names.map(n => VIDEO_CODECS[n] ?? AUDIO_CODECS[n])}"`;
  const picture = codecs.find(name => name in VIDEO_CODECS);
  const sound = codecs.find(name => name in AUDIO_CODECS && Source.isTypeSupported(typeOf([name])));
  const names = [picture, sound].filter(Boolean);
  if (names.length === 0 || !Source.isTypeSupported(typeOf(names))) {
    throw new Unplayable(`this browser cannot play ${codecs.join(' with ')}`);
  }
  const tracks = names.map(name => codecs.indexOf(name) + 1);
  const isPlain = format === 'mp4' && names.length === codecs.length;
  return {
    names,
    isPlain,
    hasSound: Boolean(sound),
    lacksSound: !sound && codecs.some(name => !(name in VIDEO_CODECS)),
    type: typeOf(names),
    query: `format=${format}&tracks=${tracks}`,
  };
}

// A Download is one response, on its way into the video element.
class Download {
  meter = new Meter();
  #control = new AbortController();
  #bytes = 0;
  #jumpedAt = -Infinity;

  // open asks for all of the stream as MP4, which usually suits. Even a refusal names the codecs for a second try.
  async open() {
    if (!Source) throw new Unplayable('this browser lacks Media Source Extensions');
    const {signal} = this.#control;
    addEventListener('pagehide', () => this.close(), {signal}); // a page that is kept for Back would hold its place
    const first = await request(`${endpoint}?format=mp4`, {signal}).catch(error => {
      if (error.status === 422) return error;
      throw error;
    });
    this.plan = planFor((first.headers.get('Gateway-Codecs') ?? '').split(', '));
    this.response = first;
    if (!first.ok || !this.plan.isPlain) {
      this.response = await request(`${endpoint}?${this.plan.query}`, {signal});
      first.body?.cancel(); // only now, so that an edge keeps pulling the stream
    }
  }

  // play returns after an orderly end. It calls onTick meanwhile.
  async play(onTick) {
    const source = new Source();
    const url = URL.createObjectURL(source);
    video.srcObject = null;
    video.src = url;
    await nextEvent(source, 'sourceopen');
    URL.revokeObjectURL(url);
    const ticker = setInterval(() => {
      this.#look();
      onTick();
    }, TICK);
    try {
      await this.#feed(source.addSourceBuffer(this.plan.type));
      source.endOfStream();
      await Promise.race([nextEvent(video, 'ended'), sleep(2000 * JUMP)]);
    } finally {
      clearInterval(ticker);
    }
  }

  // #feed leaves it to the browser to forget what has been played, since only that knows where the keyframes are.
  async #feed(buffer) {
    const reader = this.response.body.getReader();
    for (;;) {
      const {done, value} = await reader.read().catch(() => {
        throw new Error('the stream broke off');
      });
      if (done) return;
      this.#bytes += value.length;
      if (!video.error) {
        buffer.appendBuffer(value);
        await nextEvent(buffer, 'updateend');
      }
      if (video.error) throw new Error('the browser could not decode the stream');
      this.#keepUp();
    }
  }

  #keepUp() {
    const {buffered, currentTime} = video;
    if (buffered.length === 0 || video.seeking) return;
    const start = buffered.start(buffered.length - 1);
    const end = buffered.end(buffered.length - 1);
    const lag = end - currentTime;
    // Each jump decodes from the keyframe again, so there is a picture before it and a rest after it.
    const mayJump = video.readyState >= video.HAVE_CURRENT_DATA && performance.now() - this.#jumpedAt > 1000;
    const isBeforeAGap = currentTime < start && video.readyState < video.HAVE_FUTURE_DATA;
    if (isBeforeAGap || lag > JUMP && mayJump) {
      video.currentTime = Math.max(start, end - TARGET);
      this.#jumpedAt = performance.now();
    } else if (lag > HURRY) {
      video.playbackRate = 1.1;
    } else if (lag < TARGET) {
      video.playbackRate = 1;
    }
  }

  #look() {
    this.meter.update(this.#bytes);
    if (this.meter.quietFor > GIVE_UP) this.#control.abort();
    const {buffered, currentTime} = video;
    const quality = video.getVideoPlaybackQuality();
    showStats([
      ['Transport', 'HTTP'],
      ['Codecs', this.plan.names.join(', ')],
      ['Picture', pictureSize()],
      ['Frames', `${quality.totalVideoFrames}, of which ${quality.droppedVideoFrames} dropped`],
      ['Bitrate', this.meter.rate],
      ['Buffer', buffered.length ? `${(buffered.end(buffered.length - 1) - currentTime).toFixed(1)} s` : undefined],
    ]);
  }

  close() {
    this.#control.abort();
    showStats([]);
  }
}
