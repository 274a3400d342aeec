export interface AddressFields {
  readonly street: string;
  readonly city: string;
  readonly region?: string | null;
  readonly postalCode?: string | null;
  readonly country: string;
}

/** A postal address. It is replaced, never edited. */
export class Address implements AddressFields {
  readonly street: string;
  readonly city: string;
  readonly region: string | null;
  readonly postalCode: string | null;
  readonly country: string;

  constructor({ street, city, region = null, postalCode = null, country }: AddressFields) {
    this.street = street;
    this.city = city;
    this.region = region;
    this.postalCode = postalCode;
    this.country = country;
  }
}
