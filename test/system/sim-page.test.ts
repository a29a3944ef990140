import type { Page } from 'playwright-core';
import { expect, onTestFinished, test } from 'vitest';
import { workplace } from '../sim-service/command.js';
import { useBrowser } from './support/use-browser.js';

const browser = useBrowser();

async function open(...flags: string[]) {
  const service = await workplace().serve('--seed', '1', ...flags);
  const page = await browser().newPage({ viewport: { width: 1280, height: 800 } });
  onTestFinished(() => page.close());
  page.setDefaultTimeout(90_000);
  /** Whatever a sound page never does. */
  const faults: string[] = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (line) => faults.push(line.text()));
  page.on('dialog', (dialog) => faults.push(`a dialog: ${dialog.message()}`));
  page.on('request', (request) => request.url().startsWith(service.url) || faults.push(request.url()));
  await page.goto(service.page);
  await page.locator('#nodes li').first().waitFor();

  const press = (name: string) => page.getByRole('button', { name, exact: true }).click();
  const figure = (label: string) => page.locator(`.figures div:has(dt:text-is("${label}")) dd`).textContent();
  const status = () => service.call('GET /');
  return { service, page, faults, press, figure, status };
}

/** The canvas's pixels of one colour: how many there are, and where one is. */
function pixels(page: Page, colour: string) {
  return page.locator('#graph').evaluate((canvas: HTMLCanvasElement, colour) => {
    const { width, height } = canvas;
    const copy = new OffscreenCanvas(width, height).getContext('2d');
    copy.drawImage(canvas, 0, 0);
    const view = new DataView(copy.getImageData(0, 0, width, height).data.buffer);
    const wanted = Number.parseInt(`${colour.slice(1)}ff`, 16);
    const found = [];
    for (let at = 0; at < width * height; at++) if (view.getUint32(4 * at) === wanted) found.push(at);
    return { count: found.length, x: found[0] % width, y: Math.floor(found[0] / width) };
  }, colour);
}

test('it draws the network and a broadcast, and a click shows what is in a node', async () => {
  const { service, page, faults, press, figure } = await open('--nodes', '12');
  expect(page.url()).toBe(`${service.url}/ui`);
  await expect.poll(() => figure('nodes')).toBe('12');
  await expect.poll(async () => (await pixels(page, '#9db4e0')).count).toBeGreaterThan(12 * 100);

  await press('Publish');
  await expect.poll(() => figure('reached')).toBe('11 / 11');
  await expect.poll(async () => (await pixels(page, '#ffd166')).count).toBeGreaterThan(100);

  const { x, y } = await pixels(page, '#ffd166');
  await page.locator('#graph').click({ position: { x, y: y + 4 } });
  await expect.poll(() => figure('delivered')).toBe('1');
  const name = await page.locator('#node-name').textContent();
  const shown = async () => (await page.locator('#peers .name').allTextContents()).sort();
  await expect.poll(async () => String(await shown()) === String(await service.peersOf(name))).toBe(true);
  const entries = await page.locator('#buckets b').allTextContents();
  expect(entries.reduce((sum, each) => sum + Number(each), 0)).toBe(11);

  // In the tree, the author is at the centre.
  await press('Tree');
  const { width } = await page.locator('#graph').boundingBox();
  await expect.poll(async () => Math.abs((await pixels(page, '#ffe9a8')).x - width / 2)).toBeLessThan(10);

  await page.reload();
  await expect.poll(() => figure('nodes')).toBe('12');
  expect(faults).toEqual([]);
});

test('its controls crash, partition, heal, churn, add, pause and change the speed', async () => {
  const { service, page, faults, press, figure, status } = await open('--nodes', '10', '--topology', 'ring');
  await press('Crash 10%');
  await expect.poll(() => figure('nodes')).toBe('9 / 10');
  await press('Partition');
  await expect.poll(status).toMatchObject({ partitioned: true });
  await page.locator('#partition:disabled').waitFor();
  await press('Heal');
  await expect.poll(status).toMatchObject({ partitioned: false, running: 10, links: 10 });

  await press('Add node');
  await expect.poll(() => figure('links')).toBe('11');
  await page.getByRole('searchbox').fill('node-11');
  await expect.poll(() => page.locator('#nodes li').count()).toBe(1);
  await page.locator('#nodes button').click();
  for (const [button, state] of Object.entries({ Stop: 'stopped', Start: 'running', Crash: 'crashed' })) {
    await press(button);
    await expect.poll(() => page.locator('#node-state').textContent()).toBe(state);
  }

  await page.getByRole('slider').fill('3');
  await press('Pause');
  await expect.poll(status).toMatchObject({ clock: { paused: true, speed: 8 } });
  await press('Resume');
  await press('Churn');
  await expect.poll(status).toMatchObject({ clock: { paused: false }, mocker: { mode: 'random' } });
  await service.call('POST /reset');
  await expect.poll(() => figure('nodes')).toBe('0');
  expect(faults).toEqual([]);
});

test('a node named like markup shows as text', async () => {
  const { service, page, faults, press } = await open('--nodes', '1', '--topology', 'none');
  const name = '<img src=x onerror=alert(1)>';
  await service.call('POST /nodes', { name });
  await service.call(`POST /nodes/node-1/conn/${encodeURIComponent(name)}`);
  await page.locator('#nodes').getByText('node-1').click();
  await page.locator('#peers').getByText(name).click();
  await press('Publish');
  await expect.poll(() => page.locator('#spread-origin').textContent()).toBe(`from ${name}`);
  expect(await page.locator('#node-name').textContent()).toBe(name);
  await press('Stop');
  await page.locator('#node-start:enabled').waitFor();
  expect(faults).toEqual([]);

  await press('Publish');
  await expect.poll(() => page.getByRole('alert').textContent()).toContain(`'${name}' is not running`);
  expect(await page.locator('img[src=x]').count()).toBe(0);
  // Were the page ever to try, its policy would refuse.
  await expect(page.evaluate((markup) => document.body.insertAdjacentHTML('beforeend', markup), name)).rejects.toThrow(
    /TrustedHTML/,
  );
});

test('it says what is wrong when it has no token, or the service has gone', async () => {
  const { service, page } = await open('--nodes', '1');
  const stranger = await browser().newPage();
  onTestFinished(() => stranger.close());
  await stranger.goto(`${service.url}/ui`);
  await expect.poll(() => stranger.locator('#notice').textContent()).toMatch(/no valid token/);
  expect(await stranger.locator('#nodes li').count()).toBe(0);

  service.child.kill();
  await expect.poll(() => page.locator('#notice').textContent()).toMatch(/does not answer/);
});

test('over processes, it offers only what they can do', async () => {
  const { page, press, figure } = await open('--adapter', 'process', '--nodes', '2', '--topology', 'chain');
  await press('Publish');
  await expect.poll(() => figure('reached')).toBe('1 / 1');
  for (const id of ['#partition', '#pause', '#speed']) expect(await page.locator(id).isDisabled()).toBe(true);
});
