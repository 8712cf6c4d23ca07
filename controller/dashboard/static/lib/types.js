// The API's messages, as far as the dashboard reads them. Protobuf's JSON leaves out
// fields that are zero or empty, and writes 64-bit numbers and durations as strings.

/**
 * @typedef {Partial<{memoryUse: MemoryUse, leader: string, controllers: Controller[], settings: Settings, paused: boolean,
 *   pauseLeft: string, unmeasuredVms: number, minYield: number, avgYield: number, bound: number, budgetLeft: string, hosts: number,
 *   staleHosts: number, standbyHosts: number, hostHoursSaved: number, powerAdvice: string,
 *   vms: number, starvedVms: number, queuedJobs: number, migrations: Migration[],
 *   lastRound: Round, redundancy: Redundancy, namedAlerts: Alert[], moreAlerts: number, preview: Preview, resting: boolean}>} Overview
 * @typedef {{name: string, severity: string, subject?: string, message: string}} Alert
 * @typedef {Partial<{vms: number, given: string, needed: string, freeable: string, shrunk: string}>} MemoryUse
 * @typedef {Partial<{size: string, least: string, leftAlone: string, shrunk: string}>} Balloon
 * @typedef {Partial<{gainers: number, losers: number, shifts: Shift[]}>} Preview
 * @typedef {{vmUuid: string, vmName: string, host: string, yield?: number, plannedYield?: number}} Shift
 * @typedef {{name: string, kind: string} & Partial<{vms: string[], hosts: string[], soft: boolean, zones: boolean}>} Rule
 * @typedef {{name: string, address?: string, voter?: boolean, reachable?: boolean}} Controller
 * @typedef {Partial<{mode: string, budget: string, budgetWindow: string, nPlusOneZones: boolean, spareHosts: number}>} Settings
 * @typedef {Partial<{holds: boolean, uncoveredHosts: string[], reason: string}>} Redundancy
 * @typedef {Partial<{time: string, took: string, minYieldBefore: number, minYieldAfter: number, moves: Move[],
 *   bytes: string, committed: boolean, reason: string, adviceId: string, surge: boolean, ownerCommands: string[]}>} Round
 * @typedef {{vmUuid: string, vmName: string, source: string, target: string, bytes?: string, reason?: string}} Move
 * @typedef {Move & {id: string, phase: string} & Partial<{footprint: string, estimate: string, error: string,
 *   committedAt: string, cancelled: boolean, copyTime: string, downtime: string}>} Migration
 * @typedef {{name: string} & Partial<{memoryUse: MemoryUse, state: string, stale: boolean, reportAge: string, address: string,
 *   version: string, facts: HostFacts, load: HostLoad, memory: string, memoryUsed: string, need: number,
 *   minYield: number, vms: number, drain: Drain, homecoming: Drain, stayed: string[], problems: string[],
 *   zone: string, reservedMemory: string, step: string, standby: Standby, away: number, speed: number,
 *   suggestedSpeed: number, tags: string[], mirrors: {resource: string, state: string}[], sources: Source[]}>} Host
 * @typedef {{key: string, value?: string, from: string}} Source
 * @typedef {Partial<{step: string, reason: string, failure: string, total: string, staysOn: string}>} Standby
 * @typedef {Partial<{backend: string, xenVersion: string, cpuVendor: string, schedulers: string[],
 *   bridges: string[], libvirt: string, libvirtTrouble: string}>} HostFacts
 * @typedef {{cpu?: number, dom0?: {cpuUse?: number, availableMemory?: string}}} HostLoad
 * @typedef {Partial<{total: number, left: number, moving: number, stuck: Stuck[], endsIn: string}>} Drain
 * @typedef {{vm: string, reason: string}} Stuck
 * @typedef {Partial<{bytes: string, time: string, budgetWait: string, minYieldBefore: number, warnings: string[]}>} Forecast
 * @typedef {Forecast & Partial<{moves: Move[], stuck: Stuck[], refusal: string, minYieldAfter: number,
 *   bytesPerSecond: string, rateSource: string}>} DrainPlan
 * @typedef {Forecast & Partial<{minYield: number, turns: (DrainPlan & {host: string, minYield?: number})[]}>} CyclePlan
 * @typedef {Partial<{hosts: {host: string, step: string, detail?: string}[], ended: boolean}>} Cycle
 * @typedef {Partial<{changes: string[], kept: string[], moves: Move[], reason: string, configFiles: object[], warnings: string[]}>} Applied
 * @typedef {Partial<{footprint: string, cpu: number, spareHosts: number, fit: number, limit: string, reason: string,
 *   fitAtFullYield: number, minYield: number, whatIfs: WhatIf[]}>} Capacity
 * @typedef {{change: string} & Partial<{host: string, spareHosts: number, fit: number, overfull: boolean}>} WhatIf
 * @typedef {{name: string, config?: string}} Template
 * @typedef {{uuid: string, name: string} & Partial<{host: string, yield: number, report: VMReport, stale: boolean,
 *   job: string, pinned: boolean, ignored: boolean, restart: boolean, statedNeed: number, priority: number,
 *   guarantee: number, class: string, immovable: string, movingTo: string, stage: string,
 *   exceptDrain: boolean, plannedYield: number, memoryMin: string, moveBytes: string, dirtyBytesPerSecond: string,
 *   stopped: boolean, startError: string, hasConfig: boolean, tags: string[], prefer: string[], restartOrder: number,
 *   expendable: boolean, maintenance: string, sources: Source[]}>} VM
 * @typedef {Partial<{state: string, need: number, needAtMost: number, smoothedNeed: number, confidence: number, use: number,
 *   allocation: number, cap: number, weight: number, operatorCap: number, vcpus: number, memory: string,
 *   memoryDemand: string, memoryDemandAge: string, memoryPeak: string, memoryWatched: string, rightSize: string, balloon: Balloon,
 *   shortOfMemory: boolean, oversized: boolean, facts: {type?: string, owner?: string}}>} VMReport
 * @typedef {{name: string, state: string} & Partial<{owner: string, reason: string, tasks: number, template: string,
 *   need: number, priority: number, guarantee: number, measuredYield: number, submittedAt: string}>} Job
 * @typedef {{id: string, time: string, kind: string, actor?: string, subject?: string, message?: string}} ClusterEvent
 * @typedef {{controller: string, user?: string, role?: string, overview?: Overview}} Status
 * @typedef {{end: number, step?: string, series?: {name: string, values: number[]}[]}} History
 */

/**
 * What every page is given.
 * @typedef {{name: string, params: URLSearchParams}} Route
 * @typedef {Route & {overview: Overview, user?: string, role?: string, admin: boolean}} Context
 */

export {};
