// The viewer's page. It plays by WebRTC where that gives the whole stream, and otherwise over HTTP.

// In milliseconds: how long ICE may take before HTTP is tried, and for how long WebRTC is then left alone.
const ICE_PATIENCE = 3000;
const UDP_RETRY = 60000;

// Unsuited means that WebRTC would give only a part of the stream.
class Unsuited extends Error {}

let udpFailedAt = -Infinity;
let liveAt = -Infinity;
let unanswered = null; // a connection whose offer was refused, and when it was made

// Chromium mixes Opus down to mono unless its own offer asks for stereo (RFC 7587 §7.1).
function withStereo(sdp) {
  const payloadType = sdp.match(/^a=rtpmap:(\d+) opus\//im)?.[1];
  return sdp.replace(new RegExp(`^a=fmtp:${payloadType} (?!(.*;)?stereo=)`, 'm'), '$&stereo=1;');
}

// offer reuses a connection for a while, since a page may wait for hours and browsers limit how many it makes.
async function offer() {
  if (unanswered && performance.now() - unanswered.at < 30000) return unanswered.pc;
  unanswered?.pc.close();
  const pc = newConnection();
  for (const kind of ['video', 'audio']) pc.addTransceiver(kind, {direction: 'recvonly'});
  await pc.setLocalDescription({type: 'offer', sdp: withStereo((await pc.createOffer()).sdp)});
  unanswered = {pc, at: performance.now()};
  return pc;
}

// watchByWebRTC returns after an orderly end. Unless it is the last resort, it leaves a session that has a warning.
async function watchByWebRTC(isLastResort) {
  if (!window.RTCPeerConnection) throw new Unsuited('this browser lacks WebRTC');
  const s = await Session.open(await offer()).catch(error => {
    throw error.status === 422 ? new Unsuited(error.message) : error;
  });
  unanswered = null;
  const checkWarning = () => {
    if (s.warning && !isLastResort) throw new Unsuited(s.warning);
  };
  try {
    checkWarning();
    showConnecting();
    $('warning').textContent = s.warning;
    s.pc.ontrack = ({track, streams}) => {
      if (streams.length === 0) return; // a section that the stream has no track for
      video.srcObject = streams[0];
      if (track.kind === 'audio') $('sound').hidden = false;
    };
    await s.connect(isLastResort ? 10000 : ICE_PATIENCE);
    for (let tick = 1; await s.isRunning(); tick++) {
      showProgress(s.meter);
      if (tick === 2 || tick === 12) await s.refresh(); // B-frames may show only once frames flow
      checkWarning();
    }
  } catch (error) {
    // An edge would let go of the stream if this viewer left before it has come back by HTTP.
    if (error instanceof Unsuited) error.leave = () => s.close();
    else s.close();
    throw error;
  }
  s.close();
}

async function watchByHTTP(reason) {
  const download = new Download();
  try {
    await download.open().finally(() => reason.leave?.());
    showConnecting();
    $('warning').textContent = `It plays over HTTP, which adds some delay. With WebRTC, ${reason.message}.`;
    if (download.plan.lacksSound) $('warning').textContent = 'This browser cannot play the sound of this stream.';
    $('sound').hidden = !download.plan.hasSound;
    await download.play(() => showProgress(download.meter));
  } finally {
    download.close();
  }
}

// watchOnce plays one session by the best way that works.
async function watchOnce() {
  let reason = new NoUDP('UDP does not get through to the gateway');
  if (performance.now() - udpFailedAt > UDP_RETRY) {
    try {
      return await watchByWebRTC(false);
    } catch (error) {
      if (error instanceof NoUDP) udpFailedAt = performance.now();
      else if (!(error instanceof Unsuited)) throw error;
      reason = error;
    }
  }
  try {
    return await watchByHTTP(reason);
  } catch (error) {
    if (!(error instanceof Unplayable)) throw error;
    return await watchByWebRTC(true).catch(last => {
      throw last instanceof Unsuited || last instanceof NoUDP ? error : last;
    });
  }
}

function showConnecting() {
  $('sound').hidden = true;
  show('connecting', 'Connecting…');
}

// showProgress says Live only while there is a picture and more keeps coming.
function showProgress(meter) {
  const hasPicture = video.readyState >= video.HAVE_CURRENT_DATA;
  if (state() === 'connecting' && !hasPicture) {
    show('connecting', 'Connecting…', session?.pc.iceConnectionState === 'checking' ? '' : 'Waiting for a picture.');
  } else if (meter.quietFor > SILENCE) {
    show('reconnecting', 'Reconnecting…', 'Nothing is arriving at the moment.');
  } else if (video.paused && !video.ended) {
    video.play().catch(() => show('paused', 'The stream is live')); // some browsers want a tap first
  } else {
    showLive();
  }
}

function showLive() {
  liveAt = performance.now();
  show('live', 'Live');
}

// showTrouble returns when it is time to call again.
async function showTrouble(error) {
  const wasJustLive = performance.now() - liveAt < 15000;
  if (wantsToken(error)) {
    return askForToken(error, 'This stream needs a token');
  } else if (error.status === 404) {
    const isExplained = state() === 'ended' || state() === 'reconnecting' && wasJustLive;
    if (!isExplained) show('waiting', 'Waiting for the stream', 'It will play here as soon as it starts.');
  } else if (error instanceof Unplayable || isFinal(error)) {
    show('failed', 'This stream cannot be played', sentence(error.message));
    await sleep(5000); // the next publisher may send something else
  } else {
    show('reconnecting', 'Reconnecting…', sentence(error.message));
  }
  await pause();
}

async function watch() {
  showConnecting();
  for (;;) {
    const error = await watchOnce().then(() => null, thrown => thrown);
    $('sound').hidden = true;
    $('warning').textContent = '';
    if (error) {
      await showTrouble(error);
    } else {
      show('ended', 'The stream has ended', 'If it starts again, it will play here.');
      await pause();
    }
  }
}

video.onplaying = () => {
  if (state() === 'connecting' || state() === 'paused') showLive();
};
video.onvolumechange = () => {
  $('sound').textContent = video.muted ? 'Turn on sound' : 'Mute';
  $('sound').classList.toggle('primary', video.muted);
};
$('play').onclick = () => video.play();
$('sound').onclick = () => {
  video.muted = !video.muted;
};
$('fullscreen').hidden = !document.fullscreenEnabled && !video.webkitEnterFullscreen;
$('fullscreen').onclick = () => {
  if (document.fullscreenElement) document.exitFullscreen();
  else if (document.fullscreenEnabled) document.documentElement.requestFullscreen();
  else video.webkitEnterFullscreen(); // an iPhone can enlarge only the video itself
};

// The controls fade while nobody uses them.
let fade;
function wake() {
  document.body.classList.remove('idle');
  clearTimeout(fade);
  fade = setTimeout(() => document.body.classList.add('idle'), 4000);
}
for (const name of ['pointermove', 'pointerdown', 'keydown']) addEventListener(name, wake);
video.addEventListener('loadeddata', wake);

watch();
