// The publisher's page, which sends the camera or the screen by WebRTC.

let capture = null; // the MediaStream that is being published

function camera() {
  return navigator.mediaDevices.getUserMedia({video: {width: 1280, height: 720}, audio: true}).catch(error => {
    if (error.name !== 'NotFoundError') throw error;
    return navigator.mediaDevices.getUserMedia({video: true}); // there may be no microphone
  });
}

const display = () => navigator.mediaDevices.getDisplayMedia({video: true, audio: true});

async function offer(stream) {
  const pc = newConnection();
  // H.264 comes first, because every container can hold it.
  const rank = codec => codec.mimeType === 'video/H264' ? 0 : 1;
  for (const track of stream.getTracks()) {
    const transceiver = pc.addTransceiver(track, {direction: 'sendonly', streams: [stream]});
    const {codecs} = RTCRtpReceiver.getCapabilities(track.kind);
    transceiver.setCodecPreferences?.(codecs.sort((a, b) => rank(a) - rank(b)));
  }
  await pc.setLocalDescription();
  return pc;
}

// publishOnce returns when the user or the gateway has ended the stream.
async function publishOnce(stream) {
  const pc = await offer(stream);
  let s;
  try {
    s = await Session.open(pc);
    if (capture === stream) await s.connect(10000);
    while (capture === stream && await s.isRunning()) {
      if (capture === stream && pc.connectionState === 'connected') show('live', 'Live');
    }
  } finally {
    s?.close();
    pc.close();
  }
}

async function publish(source) {
  show('connecting', 'Waiting for your permission…');
  try {
    capture = await source();
  } catch (error) {
    return show('failed', 'That could not be opened', sentence(error.message || error.name));
  }
  const stream = capture;
  video.srcObject = stream;
  $('stop').hidden = false;
  $('stop').focus();
  stream.getVideoTracks()[0].onended = () => stop('ended', 'You have stopped'); // by the browser's own button
  show('connecting', 'Connecting…');
  while (capture === stream) {
    const error = await publishOnce(stream).then(() => null, thrown => thrown);
    if (capture === stream) await handleEnd(error);
  }
}

// handleEnd stops, or returns when it is time to call again.
async function handleEnd(error) {
  // After a loss, the gateway may need a moment to give up this page's last session.
  const isOwnSession = error?.status === 409 && state() === 'reconnecting';
  if (!error) {
    stop('ended', 'The gateway has ended the stream');
  } else if (wantsToken(error)) {
    await askForToken(error, 'Publishing needs a token');
  } else if (isFinal(error) && !isOwnSession) {
    stop('failed', 'The gateway refused the stream', sentence(error.message));
  } else {
    show('reconnecting', 'Reconnecting…', sentence(error.message));
    await pause();
  }
}

function stop(newState, status, detail = 'Choose what to publish.') {
  capture?.getTracks().forEach(track => track.stop());
  capture = null;
  session?.close();
  video.srcObject = null;
  $('stop').hidden = true;
  show(newState, status, detail);
  $('camera').focus();
}

$('camera').onclick = () => publish(camera);
$('screen').onclick = () => publish(display);
$('screen').hidden = !navigator.mediaDevices?.getDisplayMedia; // phones have none
$('stop').onclick = () => stop('ended', 'You have stopped');
$('viewer').href = endpoint;

if (navigator.mediaDevices) {
  show('ready', 'Publish a stream', 'Choose what to publish.');
} else {
  show('insecure', 'Publishing needs HTTPS', 'Browsers allow the camera and the screen only over HTTPS or on localhost.');
}
