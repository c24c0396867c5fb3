'use strict';
const $ = id => document.getElementById(id);
const say = text => { $('status').textContent = text; };
const endpoint = location.pathname.replace(/\/$/, '');
document.title = $('name').textContent = decodeURIComponent(endpoint.split('/').pop());
// A fragment never reaches a server or its logs.
$('token').value = decodeURIComponent(location.hash.match(/^#token=(.*)/)?.[1] ?? '');

let session = null;

function stop(text) {
  if (session) {
    const {pc, camera, url, headers, retry} = session;
    session = null;
    clearTimeout(retry);
    camera?.getTracks().forEach(track => track.stop());
    if (url) fetch(url, {method: 'DELETE', headers, keepalive: true}).catch(() => {});
    pc.close();
  }
  $('stats').replaceChildren();
  say(text);
}

// start runs one session. prepare gives its connection the tracks.
async function start(publishing, prepare, text = 'Connecting…') {
  stop(text);
  const token = $('token').value.trim();
  const pc = new RTCPeerConnection({bundlePolicy: 'max-bundle'});
  const s = session = {pc, publishing, headers: token ? {Authorization: `Bearer ${token}`} : {}, before: new Map()};
  const again = why => { say(why); s.retry = setTimeout(() => watch(why), 1000); };
  const ended = why => {
    if (session !== s || s.retry) return;
    if (publishing) stop(why); else again(`${why} Waiting for it to come back…`);
  };
  $('warning').textContent = '';
  try {
    await prepare(s);
    await pc.setLocalDescription();
    const response = await fetch(endpoint, {method: 'POST', headers: {...s.headers, 'Content-Type': 'application/sdp'}, body: pc.localDescription.sdp});
    const body = await response.text();
    if (session !== s) {
      if (response.ok) fetch(response.headers.get('Location'), {method: 'DELETE', headers: s.headers});
      return;
    }
    if (response.status === 404) return again(text.includes('Waiting') ? text : 'Waiting for a publisher…');
    if (!response.ok) return stop(`Refused (${response.status}): ${body.trim()}`);
    s.url = response.headers.get('Location');
    $('warning').textContent = response.headers.get('Gateway-Warning') ?? '';
    pc.onconnectionstatechange = () => {
      if (pc.connectionState === 'connected') say(publishing ? 'Publishing.' : 'Watching.');
      if (pc.connectionState === 'failed') ended('The connection failed; UDP may be blocked.');
    };
    await pc.setRemoteDescription({type: 'answer', sdp: body});
    const dtls = pc.getTransceivers().map(t => t.receiver.transport).find(Boolean);
    dtls.onstatechange = () => { if (dtls.state === 'closed') ended('The stream has ended.'); };
  } catch (error) {
    s.camera?.getTracks().forEach(track => track.stop());
    if (session === s) stop(`Failed: ${error.message}`);
  }
}

const watch = text => start(false, ({pc}) => {
  for (const kind of ['video', 'audio']) pc.addTransceiver(kind, {direction: 'recvonly'});
  pc.ontrack = event => { $('video').srcObject = event.streams[0]; };
}, text);

const publish = () => start(true, async s => {
  if (!navigator.mediaDevices) throw new Error('browsers allow the camera only over HTTPS or on localhost');
  s.camera = await navigator.mediaDevices.getUserMedia({video: true, audio: true}).catch(error => {
    if (error.name !== 'NotFoundError') throw error;
    return navigator.mediaDevices.getUserMedia({video: true}); // there may be no microphone
  });
  for (const track of s.camera.getTracks()) {
    const transceiver = s.pc.addTransceiver(track, {direction: 'sendonly', streams: [s.camera]});
    // H.264 first, because every container can hold it.
    const rank = codec => codec.mimeType === 'video/H264' ? 0 : 1;
    transceiver.setCodecPreferences?.(RTCRtpReceiver.getCapabilities(track.kind).codecs.sort((a, b) => rank(a) - rank(b)));
  }
  Object.assign($('video'), {srcObject: s.camera, muted: true});
});

async function showStats() {
  const s = session;
  if (s?.pc.connectionState !== 'connected') return;
  const stats = await s.pc.getStats();
  if (session !== s) return;
  const all = [...stats.values()];
  const rtt = all.find(x => x.type === 'candidate-pair' && x.nominated)?.currentRoundTripTime;
  const rows = all.filter(x => x.type === (s.publishing ? 'outbound-rtp' : 'inbound-rtp')).map(x => {
    const bytes = x.bytesSent ?? x.bytesReceived, before = s.before.get(x.id);
    s.before.set(x.id, {bytes, at: x.timestamp});
    const row = document.createElement('tr');
    for (const text of [
      stats.get(x.codecId)?.mimeType ?? x.kind,
      before && `${Math.round(8 * (bytes - before.bytes) / (x.timestamp - before.at))} kbit/s`,
      x.frameWidth ? `${x.frameWidth}×${x.frameHeight}, ${x.framesPerSecond ?? 0} fps` : '',
      x.framesEncoded ?? x.framesDecoded,
      x.packetsLost ?? stats.get(x.remoteId)?.packetsLost,
      rtt === undefined ? '' : `${Math.round(1000 * rtt)} ms`,
    ]) row.insertCell().textContent = text ?? '';
    return row;
  });
  $('stats').replaceChildren(...rows);
}

$('controls').onsubmit = event => { event.preventDefault(); watch(); };
$('publish').onclick = publish;
$('stop').onclick = () => stop('Stopped.');
addEventListener('pagehide', () => stop('Stopped.'));
setInterval(showStats, 1000);
watch();
