// The list of streams.

function entry({name, codecs, subscribers}) {
  const link = element('a', name);
  link.href = `${endpoint}/${encodeURIComponent(name)}${token && `#token=${encodeURIComponent(token)}`}`;
  link.append(element('small', `${codecs.join(' and ')}, ${subscribers} watching`));
  const item = element('li', '');
  item.append(link);
  return item;
}

// showList keeps the keyboard's place.
function showList(streams) {
  const focused = document.activeElement.href;
  $('streams').replaceChildren(...streams.map(entry));
  [...document.links].find(link => link.href === focused)?.focus();
}

async function list() {
  for (let shown = ''; ; await sleep(2000)) {
    try {
      const text = await (await request(`${endpoint}/`)).text();
      const streams = JSON.parse(text);
      if (text !== shown) showList(streams);
      shown = text;
      if (streams.length > 0) show('list', 'Streams');
      else show('waiting', 'No streams', 'They will appear here when they start.');
    } catch (error) {
      showList([]);
      shown = '';
      if (wantsToken(error)) await askForToken(error, 'The list needs a token');
      else show('reconnecting', 'Reconnecting…', sentence(error.message));
    }
  }
}

$('name').hidden = true;
list();
