/** The words that generated songs, artists and listeners are made of. */

const words = (text: string): string[] => text.trim().split(/\s+/);

export const ADJECTIVES: string[] = words(`
  Amber Bitter Broken Copper Crimson Distant Electric Faded Gentle Golden Hollow Idle Lonely Lucky
  Midnight Neon Northern Paper Quiet Restless Rusty Silver Slow Static Sunday Velvet Wandering Wild
  Winter Wooden Última Süße`);

export const NOUNS: string[] = words(`
  Anchor Avenue Balloon Canyon Carousel Comet Daydream Echo Engine Feather Garden Harbor Heart
  Highway Horizon Island Lantern Letter Machine Meadow Mirror Moon Orchard Parade Radio River Shadow
  Signal Sparrow Station Thunder Tide Valley Window Canción Rêve`);

export const VERSIONS: string[] = ["(Live)", "(Acoustic)", "(Album Version)", "(Remix)", "(Demo)"];

export const FIRST_NAMES: Record<"F" | "M", string[]> = {
  F: words("Ada Amara Chloé Dana Elif Freya Hana Imani Inés Lena Maya Mei Nora Priya Rosa Zoë"),
  M: words("Amir André Björn Caleb Diego Emil Felix Hugo Ivan Jonah Kenji Luca Malik Omar Ravi"),
};

export const LAST_NAMES: string[] = words(`
  Abara Bennett Castillo Dubois Eriksen Fontaine Gupta Hayes Ito Jansen Kowalski Lindqvist Moreno
  Nakamura O'Neill Okafor Petrov Quinn Rossi Silva Tanaka Vega Walsh Müller Yilmaz Zhang`);

export interface Place {
  city: string;
  metro: string;
  latitude: number;
  longitude: number;
}

export const PLACES: Place[] = ([
  ["New York, NY", "New York-Newark-Jersey City, NY-NJ-PA", 40.71, -74.01],
  ["Los Angeles, CA", "Los Angeles-Long Beach-Anaheim, CA", 34.05, -118.24],
  ["Chicago, IL", "Chicago-Naperville-Elgin, IL-IN-WI", 41.88, -87.63],
  ["Houston, TX", "Houston-The Woodlands-Sugar Land, TX", 29.76, -95.37],
  ["Atlanta, GA", "Atlanta-Sandy Springs-Roswell, GA", 33.75, -84.39],
  ["Seattle, WA", "Seattle-Tacoma-Bellevue, WA", 47.61, -122.33],
  ["Denver, CO", "Denver-Aurora-Lakewood, CO", 39.74, -104.99],
  ["Detroit, MI", "Detroit-Warren-Dearborn, MI", 42.33, -83.05],
  ["Portland, OR", "Portland-Vancouver-Hillsboro, OR-WA", 45.52, -122.68],
  ["Austin, TX", "Austin-Round Rock, TX", 30.27, -97.74],
  ["New Orleans, LA", "New Orleans-Metairie, LA", 29.95, -90.07],
  ["Memphis, TN", "Memphis, TN-MS-AR", 35.15, -90.05],
] as const).map(([city, metro, latitude, longitude]) => ({ city, metro, latitude, longitude }));

const WEBKIT = "AppleWebKit/537.36 (KHTML, like Gecko)";

/** Some agents arrive inside literal quotes, as the service's own logs have them. */
export const USER_AGENTS: string[] = [
  `"Mozilla/5.0 (Windows NT 10.0; Win64; x64) ${WEBKIT} Chrome/70.0.3538.77 Safari/537.36"`,
  `"Mozilla/5.0 (Macintosh; Intel Mac OS X 10_14_1) ${WEBKIT} Chrome/70.0.3538.102 Safari/537.36"`,
  `"Mozilla/5.0 (X11; Linux x86_64) ${WEBKIT} Chrome/69.0.3497.100 Safari/537.36"`,
  "Mozilla/5.0 (Windows NT 10.0; Win64; x64; rv:63.0) Gecko/20100101 Firefox/63.0",
  "Mozilla/5.0 (Macintosh; Intel Mac OS X 10.13; rv:62.0) Gecko/20100101 Firefox/62.0",
];
