// The parts of the API's replies that the dashboard reads. ../api/replies.json has them all.
interface Disk {
  name: string; path: string; role: string; model: string; state: string; problem: string | null;
  speed: string; target_speed: string; speed_pinned: boolean; power_controlled: boolean;
  mode: string; mode_pinned: boolean; stage: string | null; parity: number | null;
  utilisation: number; log_bytes: number; log_size_bytes: number; used_bytes: number; capacity_bytes: number;
  watts: number; energy_joules: number; always_on_joules: number;
  errors: number; checksum_errors: number; mended_bytes: number;
  size_bytes: number; starts_per_day: number; starts_left: number | null;
}
interface Counts { count: number; bytes: number; latency_seconds: number }
interface Policy { policy: string; [setting: string]: unknown }
interface Volume {
  name: string; size: number; used_bytes: number; state: string; problem: string | null; checksums: boolean;
  power_advice: string | null;
  read_cache: {size_bytes: number; used_bytes: number; hits: number; misses: number; wake_ups_avoided: number};
}
interface Status {
  version: string;
  uptime_seconds: number;
  volume: Volume;
  policies: {layout: Policy; dispatch: Policy; power: Policy};
  requests: {read: Counts; write: Counts};
  disks: Disk[];
}
interface Health {
  ok: boolean; state: string; last_scrub: string | null; next_scrub: string | null;
  problems: {kind: string; message: string; next_step: string}[];
  disks: DiskHealth[];
}
interface DiskHealth {
  name: string; last_scrub: string | null; smart: {time: string; model: string; celsius: number | null} | null;
}
interface Hour {
  time: string; seconds: number; energy_joules: number; always_on_joules: number;
  read_bytes: number; written_bytes: number;
  disks: {name: string; awake_seconds: number; asleep_seconds: number; out_seconds: number; wake_ups: number}[];
}
interface Client { address: string; since: string }
interface Job {
  id: number; kind: string; state: string; disk: string | null; message: string | null;
  done_bytes: number; total_bytes: number; repaired: number;
}
interface VolumeEvent {
  id: number; time: string; level: string; disk: string | null; message: string;
  cause: {what: string; client?: string; offset?: number; length?: number} | null;
}
interface Schema {
  description?: string; default?: unknown; type?: string | string[]; enum?: string[];
  properties: Record<string, Schema>;
}

// What the dashboard uses of Chart.js, which a script tag loads.
declare class Chart {
  constructor(canvas: HTMLElement, config: object);
  data: {labels: string[]; datasets: {data: (number | null)[]}[]};
  update(): void;
}
