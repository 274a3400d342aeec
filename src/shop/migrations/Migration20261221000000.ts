import { Migration } from '@mikro-orm/migrations';

export class Migration20261221000000 extends Migration {
  override up(): void {
    this.addSql(
      `create table "categories" ("code" varchar(40) not null, "name" varchar(200) not null, "version" int not null, constraint "categories_pkey" primary key ("code"))`,
    );

    this.addSql(
      `create table "customers" ("id" uuid not null, "code" varchar(40) not null, "company_name" varchar(200) not null, "contact_name" varchar(200) null, "email" varchar(254) null, "phone" varchar(40) null, "address_street" varchar(200) not null, "address_city" varchar(100) not null, "address_region" varchar(100) null, "address_postal_code" varchar(20) null, "address_country" varchar(100) not null, "version" int not null, "deleted_at" timestamptz null, "deleted_by" text null, constraint "customers_pkey" primary key ("id"))`,
    );
    this.addSql(`alter table "customers" add constraint "customers_code_unique" unique ("code")`);
    this.addSql(`create index "customers_code_id_index" on "customers" ("code", "id")`);
    this.addSql(
      `create index "customers_company_name_id_index" on "customers" ("company_name", "id")`,
    );

    this.addSql(
      `create table "orders" ("id" uuid not null, "status" text check ("status" in ('PLACED', 'SHIPPED', 'CANCELLED')) not null, "customer_id" uuid not null, "ordered_at" timestamptz not null, "shipped_at" timestamptz null, "ship_to_street" varchar(200) not null, "ship_to_city" varchar(100) not null, "ship_to_region" varchar(100) null, "ship_to_postal_code" varchar(20) null, "ship_to_country" varchar(100) not null, "freight" numeric(12,2) not null, "total" numeric(22,2) not null, "version" int not null, constraint "orders_pkey" primary key ("id"), constraint orders_amounts_check check (freight >= 0 and total >= freight), constraint orders_shipped_check check ((status = 'SHIPPED') = (shipped_at is not null)), constraint orders_dates_check check (shipped_at >= ordered_at))`,
    );
    this.addSql(
      `create index "orders_customer_id_ordered_at_id_index" on "orders" ("customer_id", "ordered_at", "id")`,
    );
    this.addSql(`create index "orders_ordered_at_id_index" on "orders" ("ordered_at", "id")`);
    this.addSql(`create index "orders_shipped_at_id_index" on "orders" ("shipped_at", "id")`);
    this.addSql(`create index "orders_total_id_index" on "orders" ("total", "id")`);

    this.addSql(
      `create table "products" ("id" uuid not null, "sku" varchar(40) not null, "name" varchar(200) not null, "category_code" varchar(40) null, "unit_price" numeric(12,2) not null, "units_in_stock" int not null, "discontinued" boolean not null, "version" int not null, constraint "products_pkey" primary key ("id"), constraint products_unit_price_check check (unit_price >= 0), constraint products_units_in_stock_check check (units_in_stock >= 0))`,
    );
    this.addSql(`alter table "products" add constraint "products_sku_unique" unique ("sku")`);
    this.addSql(`create index "products_name_id_index" on "products" ("name", "id")`);
    this.addSql(
      `create index "products_category_code_id_index" on "products" ("category_code", "id")`,
    );
    this.addSql(`create index "products_unit_price_id_index" on "products" ("unit_price", "id")`);
    this.addSql(
      `create index "products_units_in_stock_id_index" on "products" ("units_in_stock", "id")`,
    );

    this.addSql(
      `create table "order_lines" ("id" uuid not null, "order_id" uuid not null, "position" int not null, "product_id" uuid not null, "quantity" int not null, "unit_price" numeric(12,2) not null, "discount" numeric(5,4) not null, constraint "order_lines_pkey" primary key ("id"), constraint order_lines_amounts_check check (quantity > 0 and unit_price >= 0), constraint order_lines_discount_check check (discount >= 0 and discount <= 1))`,
    );
    this.addSql(`create index "order_lines_product_id_index" on "order_lines" ("product_id")`);
    this.addSql(
      `alter table "order_lines" add constraint "order_lines_order_id_product_id_unique" unique ("order_id", "product_id") deferrable initially deferred`,
    );

    this.addSql(
      `create table "aggregate_history" ("id" bigserial primary key, "aggregate_table" text not null, "aggregate_key" text not null, "version" int not null, "action" text not null, "changed_by" text not null, "changed_at" timestamptz not null, "fields" jsonb not null)`,
    );
    this.addSql(
      `create index "aggregate_history_aggregate_key_id_index" on "aggregate_history" ("aggregate_key", "id")`,
    );

    this.addSql(
      `create table "idempotency_keys" ("caller" text not null, "key" text not null, "fingerprint" text not null, "response" text null, "expires_at" timestamptz not null, constraint "idempotency_keys_pkey" primary key ("caller", "key"))`,
    );
    this.addSql(
      `create index "idempotency_keys_expires_at_index" on "idempotency_keys" ("expires_at")`,
    );

    this.addSql(
      `alter table "orders" add constraint "orders_customer_id_foreign" foreign key ("customer_id") references "customers" ("id") on update cascade`,
    );

    this.addSql(
      `alter table "products" add constraint "products_category_code_foreign" foreign key ("category_code") references "categories" ("code") on update cascade on delete restrict`,
    );

    this.addSql(
      `alter table "order_lines" add constraint "order_lines_order_id_foreign" foreign key ("order_id") references "orders" ("id") on update cascade on delete cascade`,
    );
    this.addSql(
      `alter table "order_lines" add constraint "order_lines_product_id_foreign" foreign key ("product_id") references "products" ("id") on update cascade`,
    );
  }
}
