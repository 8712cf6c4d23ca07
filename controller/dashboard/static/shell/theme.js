// The theme follows the system's until the user picks one.

const root = document.documentElement;

export function toggleTheme() {
  const dark = root.dataset.theme ? root.dataset.theme === 'dark' : matchMedia('(prefers-color-scheme: dark)').matches;
  const theme = root.dataset.theme = dark ? 'light' : 'dark';
  withStorage(storage => storage.setItem('theme', theme));
}

/** @param {(storage: Storage) => void} use */
function withStorage(use) {
  try {
    use(localStorage);
  } catch {
    // A browser may forbid storage; the choice then lasts for this visit.
  }
}

withStorage(storage => root.dataset.theme = storage.getItem('theme') ?? '');
